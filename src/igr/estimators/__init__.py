"""The scikit-learn estimators, their selection rules and the model file."""

from igr.cli.main import main

main()

"""What must hold for every page, in a real browser."""

# Faults of layout, as the browser's own fonts set the page.
_FAULTS = """() => {
  for (const fold of document.querySelectorAll("details")) fold.open = true;
  const faults = [], page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) faults.push(`scrolls sideways to ${page.scrollWidth}`);
  const ids = [...document.querySelectorAll("[id]")].map(each => each.id);
  if (new Set(ids).size < ids.length) faults.push("repeats an id");
  for (const use of document.querySelectorAll("use"))
    if (!document.querySelector(use.getAttribute("href"))) faults.push("uses a missing marker");
  for (const svg of document.querySelectorAll("svg")) {
    const frame = svg.getBoundingClientRect();
    if (!frame.width) continue;
    const texts = [...svg.querySelectorAll("text")].map(text => [text, text.getBoundingClientRect()]);
    texts.forEach(([text, box], at) => {
      const name = `${svg.ariaLabel}: "${text.textContent}"`;
      const pixels = text.getAttribute("font-size") * frame.width / svg.viewBox.baseVal.width;
      if (pixels < 10.5) faults.push(`${name} is small`);
      if (Math.max(frame.left - box.left, box.right - frame.right, frame.top - box.top, box.bottom - frame.bottom) > 3)
        faults.push(`${name} sticks out`);
      for (const [other, near] of texts.slice(0, at)) {
        const across = Math.min(box.right, near.right) - Math.max(box.left, near.left);
        const down = Math.min(box.bottom, near.bottom) - Math.max(box.top, near.top);
        if (across > 1 && down > 0.4 * Math.min(box.height, near.height))
          faults.push(`${name} hits "${other.textContent}"`);
      }
    });
  }
  return faults;
}"""


def faults(tab, path):
    """Console messages, requests, dialogs and faults of layout, on a phone and on a desktop."""
    found = []
    listeners = {
        "console": lambda message: found.append(f"console: {message.text}"),
        "pageerror": lambda error: found.append(f"error: {error}"),
        "request": lambda request: request.url == path.as_uri() or found.append(f"request: {request.url}"),
        "dialog": lambda dialog: (found.append("dialog"), dialog.dismiss()),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.goto(path.as_uri())
    for width in (390, 1280):
        tab.set_viewport_size({"width": width, "height": 800})
        found += [f"at {width}: {fault}" for fault in tab.evaluate(_FAULTS)]
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    return found

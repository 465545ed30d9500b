"""Take the picture of a watched run: ``python -m scripts.watch_picture``. It needs Chromium."""

from pathlib import Path
from time import sleep

from benchmarks.browser import chromium, inside
from benchmarks.watching import watched

# The second, the place in the list of links, and the button.
PRESSES = [(1, 0, "crash"), (4, 0, "restart"), (13, 2, "cut"), (15, 6, "lose")]

if __name__ == "__main__":
    with chromium() as tab, watched("platoon") as (_, address):
        tab.open(address, 1440, 900)
        for second, link, button in PRESSES:  # On the browser's own clock, in case it is slow.
            choose = f"Bokeh.documents[0].get_model_by_name('link').value = '{link}'"
            press = f"{choose}; {inside(button, 'button')}.click()"
            tab.browser.execute_script(f"setTimeout(() => {{{press}}}, {1000 * second})")
        tab.wait_for("message", "loss")
        sleep(4)
        tab.browser.save_screenshot(str(Path(__file__).parents[1] / "docs/watch.png"))

"""What Chromium finds wrong with a page."""

from contextlib import contextmanager

from zoo.report.figures import DPI

PHONE = 360
PAPER = 680  # A4 less margins of 15 mm, in CSS pixels
SMALLEST_TEXT = {"screen": 12, "print": 9}  # pixels
SMALLEST_INCH = 64  # pixels for an inch of a figure, at which its 9-point labels are 8 pixels high

QUIET = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--disable-gpu", "--no-first-run"),
]

# Empty axes have no colour anywhere, and are plain white inside their labels.
UNDRAWN = """() => [...document.images].filter(image => {
    const [w, h] = [image.naturalWidth, image.naturalHeight];
    if (!w || !image.getBoundingClientRect().height) return true;
    const context = new OffscreenCanvas(w, h).getContext("2d");
    context.drawImage(image, 0, 0);
    const all = context.getImageData(0, 0, w, h).data;
    for (let i = 0; i < all.length; i += 4) if (Math.abs(all[i] - all[i + 2]) > 50) return false;
    const inside = context.getImageData(0.15 * w, 0.05 * h, 0.8 * w, 0.8 * h);
    const pixels = new Uint32Array(inside.data.buffer);
    return pixels.every(pixel => pixel === pixels[0]);
}).map(image => image.alt)"""

UNREADABLE = """({canScroll, smallestText, smallestInch, dpi}) => {
    const found = new Set(), width = document.documentElement.clientWidth;
    const reachable = (element, right) => {
        for (let box = element; box !== document.body; box = box.parentElement) {
            const overflow = getComputedStyle(box).overflowX;
            if (overflow === "visible") continue;
            const edge = box.getBoundingClientRect().right;
            if (right > edge + 1 && !(canScroll && /auto|scroll/.test(overflow))) return false;
            right = Math.min(right, edge);
        }
        return right <= width + 1;
    };
    const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    for (let text; text = texts.nextNode();) {
        const range = new Range(), element = text.parentElement, words = text.data.trim();
        range.selectNode(text);
        const box = range.getBoundingClientRect();
        if (!words || !box.width) continue;
        if (!reachable(element, box.right)) found.add(`cut off: ${words.slice(0, 40)}`);
        if (parseFloat(getComputedStyle(element).fontSize) < smallestText) found.add("small text");
        if (/^[-\\d.,e%]+$/.test(words) && range.getClientRects().length > 1)
            found.add(`broken number: ${words}`);
    }
    for (const image of [...document.images].filter(image => image.naturalWidth)) {
        const box = image.getBoundingClientRect();
        if (!reachable(image, box.right)) found.add(`cut off: ${image.alt}`);
        if (box.width < smallestInch * image.naturalWidth / dpi)
            found.add(`small figure: ${image.alt}`);
    }
    return [...found];
}"""


@contextmanager
def chromium(executable):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable, args=QUIET)
        yield browser
        browser.close()


def faults(browser, file):
    """For each check that the page fails, what is at fault."""
    requests, errors, address = [], [], file.as_uri()
    with browser.new_context(viewport={"width": PHONE, "height": 740}) as context:
        page = context.new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(error.message))
        page.goto(address)
        found = {"figures": page.evaluate(UNDRAWN)}
        for check, media, width in [("phone", "screen", PHONE), ("print", "print", PAPER)]:
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 740})
            limits = {"smallestText": SMALLEST_TEXT[media], "smallestInch": SMALLEST_INCH}
            limits |= {"canScroll": media == "screen", "dpi": DPI}
            found[check] = page.evaluate(UNREADABLE, limits)
    found["requests"] = [url for url in requests if url != address and not url.startswith("data:")]
    found["console"] = errors
    return {check: items for check, items in found.items() if items}

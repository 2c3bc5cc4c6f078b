"use strict";
// Fits the first page to both A4 and Letter, within their margins. The print gets smaller down to
// 7.5 pt. After that, parts move to the next page in the order of their `data-yields`.
{
  const PAPER = { width: 686, height: 940 }; // px: the width of A4 and the height of Letter
  const SIZES = { largest: 12, smallest: 10, step: 0.25 }; // px
  const first = document.getElementById("first");
  const continued = document.getElementById("continued");
  const fits = (size) => {
    first.style.cssText = `width: ${PAPER.width}px; font-size: ${size}px`;
    return first.offsetHeight <= PAPER.height;
  };
  const yielding = [...first.querySelectorAll("[data-yields]")].sort((a, b) => b.dataset.yields - a.dataset.yields);
  const moved = document.getElementById("moved");
  while (!fits(SIZES.smallest) && yielding.length) {
    moved.prepend(yielding.pop());
    const headings = [...moved.querySelectorAll("h3")].map((heading) => heading.textContent);
    continued.textContent = `On the next page: ${headings.join("; ")}.`;
    continued.hidden = false;
  }
  let size = SIZES.largest;
  while (size > SIZES.smallest && !fits(size)) size -= SIZES.step;
  first.style.cssText = `--printed-size: ${size}px`;
}

// Runs in the page before each capture: stills it, covers the masked elements, and returns where they are.
(async (selectors) => {
  const state = globalThis.__dbuild ??= { sheet: new CSSStyleSheet(), covers: [] };
  // An adopted sheet, unlike a style element, is not subject to the page's content security policy.
  if (!document.adoptedStyleSheets.includes(state.sheet)) {
    state.sheet.replaceSync(
      "*, ::before, ::after { caret-color: transparent !important; transition: none !important }",
    );
    document.adoptedStyleSheets = [...document.adoptedStyleSheets, state.sheet];
  }
  for (const animation of document.getAnimations()) {
    if (Number.isFinite(animation.effect?.getComputedTiming().endTime) && animation.playbackRate) animation.finish();
    else animation.cancel();
  }
  // `fonts.ready` would also wait for an image that never arrives.
  const fonts = [...document.fonts].filter(({ status }) => status === "loading").map(({ loaded }) => loaded);
  await Promise.race([Promise.allSettled(fonts), new Promise((resolve) => setTimeout(resolve, 5000))]);

  for (const cover of state.covers.splice(0)) cover.remove();
  const areas = [];
  for (const selector of selectors) {
    if (!CSS.supports(`selector(:is(${selector}))`)) return { invalid: selector };
    for (const element of document.querySelectorAll(selector)) {
      const box = element.getBoundingClientRect();
      const [x, y] = [Math.floor(box.left), Math.floor(box.top)];
      areas.push({ x, y, width: Math.ceil(box.right) - x, height: Math.ceil(box.bottom) - y });
    }
  }
  for (const { x, y, width, height } of areas) {
    const cover = document.createElement("dbuild-mask");
    cover.style.cssText = `position: fixed; z-index: 2147483647; background: #999; left: ${x}px; top: ${y}px;` +
      `width: ${width}px; height: ${height}px`;
    state.covers.push(document.documentElement.appendChild(cover));
  }
  return { areas };
});

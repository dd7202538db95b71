// One button follows the pointer from plot to plot, and lets that plot fill the page. Its gestures keep working.
function offerToEnlarge() {
  const SIZE = 22, SMALLEST = 60
  const button = document.body.appendChild(document.createElement("button"))
  button.style.cssText = `position: fixed; z-index: 1150; width: ${SIZE}px; height: ${SIZE}px; padding: 0; display: none;
    border: 1px solid #8888; border-radius: 4px; cursor: pointer; font: 14px / 1 sans-serif;
    background: var(--mui-palette-background-paper, #fff); color: var(--mui-palette-text-primary, #212121)`
  let plot = null, enlarged = false
  const show = () => {
    const {top, right} = plot.getBoundingClientRect()
    const words = enlarged ? "Back to the page" : "Enlarge"
    Object.assign(button, {textContent: enlarged ? "✕" : "⤢", title: words, ariaLabel: words})
    Object.assign(button.style, {display: "block", top: `${top}px`, left: `${right - SIZE}px`})
  }
  const toggle = () => {
    enlarged = !enlarged
    plot.style.cssText = !enlarged ? "" : `position: fixed; inset: 68px 16px 16px; z-index: 1100;
      background: var(--mui-palette-background-paper, #fff); box-shadow: 0 0 0 16px var(--mui-palette-background-paper, #fff)`
    show()
  }
  button.addEventListener("click", toggle)
  document.addEventListener("pointerover", (event) => {
    if (enlarged || event.buttons || event.target == button) return
    plot = event.composedPath().find((node) => node.classList?.contains("plot") && node.clientHeight > SMALLEST)
    if (plot) show()
    else button.style.display = "none"
  })
  document.addEventListener("pointerdown", (event) => {
    if (enlarged && event.target != button && !event.composedPath().includes(plot)) toggle()
  }, {capture: true})
  document.addEventListener("keydown", (event) => {
    if (enlarged && event.key == "Escape") {
      event.stopPropagation()
      toggle()
    }
  }, {capture: true})
}

// Shows HTML that the server has escaped, and reports clicks on anything with a data-key.
export function render({model, el}) {
  const box = document.createElement("div")
  box.className = `text ${model.look}`
  // A click is lost if what was pressed is replaced before the button comes up, so new content waits for that.
  let pressed = false, stale = false, byKeyboard = false
  const show = () => {
    if ((stale = pressed)) return
    const offsets = [...box.querySelectorAll(".scroll")].map((part) => part.scrollTop)
    const focused = byKeyboard ? box.querySelector("[data-key]:focus") : null
    box.innerHTML = model.html
    if (focused) keepFocus(focused)
    box.querySelectorAll(".scroll").forEach((part, i) => { part.scrollTop = offsets[i] ?? 0 })
    box.querySelector(".follow .on")?.scrollIntoView({block: "nearest"})
  }
  // If what had the keyboard is gone, as when a folder was entered, the first row takes it.
  const keepFocus = (before) => {
    const same = [...box.querySelectorAll(before.tagName)].find((part) => part.dataset.key == before.dataset.key)
    ;(same ?? box.querySelector("tr[data-key]"))?.focus({preventScroll: true})
  }
  const report = (event) => {
    const target = event.target.closest("[data-key]")
    if (target && !target.disabled) model.send_msg({key: target.dataset.key, shift: event.shiftKey})
  }
  const release = () => setTimeout(() => { pressed = false; if (stale) show() })
  box.addEventListener("pointerdown", (event) => {
    byKeyboard = false
    if (event.button != 0 || !event.target.closest("[data-key]")) return
    pressed = true
    const listening = new AbortController()
    for (const name of ["pointerup", "pointercancel", "blur"]) {
      window.addEventListener(name, () => { listening.abort(); release() }, {signal: listening.signal})
    }
  })
  box.addEventListener("click", report)
  box.addEventListener("keydown", (event) => {
    byKeyboard = true
    if (event.key == "Enter" && event.target.tagName != "BUTTON") report(event)
  })
  model.on("html", show)
  show()
  return box
}

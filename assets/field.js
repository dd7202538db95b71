// A box to type in. Every keystroke and Enter travel as messages, in order with the page's clicks, so that the
// server has the whole text before it hears what to do with it.
export function render({model}) {
  const box = document.createElement("label")
  const caption = Object.assign(document.createElement("span"), {textContent: model.label})
  const input = document.createElement(model.rows > 1 ? "textarea" : "input")
  Object.assign(input, {rows: model.rows, spellcheck: false, autocomplete: "off"})
  Object.assign(box, {className: "text field", title: model.description})
  box.append(input, caption)
  input.addEventListener("input", () => model.send_msg({text: input.value, enter: false}))
  input.addEventListener("keydown", (event) => {
    if (event.key == "Enter" && model.rows == 1 && !event.isComposing) model.send_msg({text: input.value, enter: true})
  })
  // A view that is built again, as when its layout changes, starts from what was typed.
  input.addEventListener("input", () => typed.set(model.id, [model.written[0], input.value]))
  const show = () => {
    const [writes, text] = model.written, own = typed.get(model.id)
    input.value = own?.[0] == writes ? own[1] : text
  }
  const dress = () => {
    Object.assign(input, {disabled: model.disabled, placeholder: model.placeholder})
    box.classList.toggle("marked", model.marked)
  }
  model.on("written", show)
  for (const name of ["disabled", "placeholder", "marked"]) model.on(name, dress)
  show()
  dress()
  if (model.focused) model.on("after_render", () => requestAnimationFrame(() => input.focus()))
  return box
}

const typed = new Map()

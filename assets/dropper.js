// Sends dropped files in pieces, each once the server has stored the last, so that neither side holds a whole file.
const PIECE = 4 * 2 ** 20

export function render({model}) {
  const zone = document.createElement("label")
  const caption = document.createElement("span")
  const input = Object.assign(document.createElement("input"), {type: "file", multiple: true})
  zone.className = "text dropper"
  zone.append(caption, input)
  caption.textContent = model.label
  let answer = null
  model.on("msg:custom", (stored) => answer?.(stored))

  const encoded = (blob) => new Promise((resolve) => {
    const reader = new FileReader()
    reader.onloadend = () => resolve(reader.result?.split(",")[1] ?? "")
    reader.readAsDataURL(blob)
  })
  async function send(files) {
    if (answer) return
    sending: for (const [index, file] of files.entries()) {
      for (let offset = 0; offset == 0 || offset < file.size; offset += PIECE) {
        caption.textContent = `${file.name}: ${Math.round(100 * offset / (file.size || 1))}%`
        const data = await encoded(file.slice(offset, offset + PIECE))
        const stored = new Promise((resolve) => { answer = resolve })
        model.send_msg({name: file.name, size: file.size, offset, data, last: index == files.length - 1})
        if (!(await stored).ok) break sending
      }
    }
    answer = null
    input.value = ""
    caption.textContent = model.label
  }
  input.addEventListener("change", () => send([...input.files]))
  zone.addEventListener("dragover", (event) => { event.preventDefault(); zone.classList.add("on") })
  zone.addEventListener("dragleave", () => zone.classList.remove("on"))
  zone.addEventListener("drop", (event) => {
    event.preventDefault()
    zone.classList.remove("on")
    send([...event.dataTransfer.files])
  })
  return zone
}

// Sends dropped files in pieces, each once the server has stored the last, so that neither side holds a whole file.
const PIECE = 4 * 2 ** 20

export function render({model}) {
  const zone = document.createElement("label")
  const caption = document.createElement("span")
  const input = Object.assign(document.createElement("input"), {type: "file", multiple: true})
  zone.className = model.anywhere ? "text dropper anywhere" : "text dropper"
  zone.append(caption, ...model.anywhere ? [] : [input])
  caption.textContent = model.label
  let answer = null
  const waiting = []  // drops; the first is being sent
  model.on("msg:custom", (stored) => answer?.(stored))

  const encoded = (blob) => new Promise((resolve) => {
    const reader = new FileReader()
    reader.onloadend = () => resolve(reader.result?.split(",")[1] ?? "")
    reader.readAsDataURL(blob)
  })
  async function send(files) {
    waiting.push(files)
    if (waiting.length > 1) return
    zone.classList.add("busy")
    for (; waiting.length; waiting.shift()) await sendOneDrop(waiting[0])
    zone.classList.remove("busy")
  }
  async function sendOneDrop(files) {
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
  const target = model.anywhere ? document : zone
  const hasFiles = (event) => event.dataTransfer.types.includes("Files") && !event.defaultPrevented
  target.addEventListener("dragover", (event) => {
    zone.classList.toggle("on", hasFiles(event))
    if (hasFiles(event)) event.preventDefault()
  })
  target.addEventListener("dragleave", () => zone.classList.remove("on"))
  target.addEventListener("drop", (event) => {
    zone.classList.remove("on")
    if (!hasFiles(event)) return
    event.preventDefault()
    send([...event.dataTransfer.files])
  })
  return zone
}

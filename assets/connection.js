// Covers the page while it is cut off from its server, and loads it again once the server answers.
const TICK_MS = 2000
// A laptop that slept, or a tunnel that hangs, closes no socket. The server is asked at every tick, and this many
// ticks without an answer count as cut off. Ticks are counted, not seconds, as the browser may be the busy one.
const SILENT_TICKS = 4
// A busy server answers both kinds of question at once when it is free. If only its files come, the socket is dead.
const DEAD_SOCKET_ANSWERS = 3
// A browser keeps this many connections to a server. Asking on all at once clears out the dead, which would stall a reload.
const POOLED_CONNECTIONS = 6

function watchConnection(model) {
  const cover = Object.assign(document.createElement("dialog"), {role: "alertdialog"})
  cover.innerHTML = `<h2 style="margin: 0 0 0.5em; font-weight: 500">This page is cut off from haplolens</h2>
    <p>Nothing can be changed or saved for now. The page comes back to this view as soon as the server answers.</p>
    <p style="margin-bottom: 0">If it does not, check that <code>haplolens serve</code> and any SSH tunnel are running.</p>`
  cover.style.cssText = `max-width: 30em; padding: 1.4em 1.8em; border: 0; border-radius: 8px; outline: 0;
    background: #a31f1f; color: #fff; font: 15px / 1.45 Roboto, Helvetica, Arial, sans-serif; box-shadow: 0 0 0 100vmax #0007`
  document.body.append(cover)

  let closed = false, unanswered = 0, fileAnswers = 0, asking = false
  const isCutOff = () => closed || unanswered >= SILENT_TICKS
  const show = () => isCutOff() ? cover.open || cover.showModal() : cover.close()
  cover.addEventListener("close", show)  // Escape does not dismiss it

  async function askForFile() {
    if (asking) return
    asking = true
    const options = {method: "HEAD", cache: "no-store", signal: AbortSignal.timeout(2 * TICK_MS)}
    const ask = (_, index) => fetch(`static/js/bokeh.min.js?${index}`, options).catch(() => null)
    const answers = await Promise.all(Array.from({length: POOLED_CONNECTIONS}, ask))
    fileAnswers = answers.every((answer) => answer?.ok) ? fileAnswers + 1 : 0
    if (isCutOff() && fileAnswers >= (closed ? 1 : DEAD_SOCKET_ANSWERS)) {
      sessionStorage.setItem("haplolens-cut-off", "yes")
      location.reload()
    } else {
      asking = false
    }
  }

  model.document.on_event("connection_lost", () => { closed = true; show() })
  model.on("msg:custom", ({pong}) => {
    if (pong) { unanswered = fileAnswers = 0; show() }
  })
  setInterval(() => {
    show()
    if (isCutOff()) askForFile()
    unanswered += 1
    if (!closed) model.send_msg({ping: true})
  }, TICK_MS)

  if (sessionStorage.getItem("haplolens-cut-off")) model.send_msg({reconnected: true})
  sessionStorage.removeItem("haplolens-cut-off")
  return isCutOff
}

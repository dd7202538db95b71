// What only the browser can do: hear keys, keep the address, save files, fill the screen.
export function render({model}) {
  const isCutOff = watchConnection(model)
  offerToEnlarge()
  const typing = (event) => event.composedPath().some((node) =>
    ["INPUT", "TEXTAREA"].includes(node.tagName) || ["combobox", "listbox", "dialog"].includes(node.role))
  const control = (event) => event.composedPath().find((node) => node.matches?.("button, [data-key]"))
  // Enter presses the control that has the keyboard, unless it only has it because the mouse pressed it last.
  let pressed = null
  document.addEventListener("pointerdown", (event) => { pressed = control(event) }, {capture: true})
  document.addEventListener("keydown", (event) => {
    const key = event.key.length == 1 ? event.key.toLowerCase() : event.key
    if (key == "Tab") pressed = null
    if (event.altKey || event.ctrlKey || event.metaKey || typing(event) || isCutOff() || !model.keys.includes(key)) return
    if (key == "Enter" && control(event) && control(event) != pressed) return
    event.preventDefault()
    if (!event.repeat || !["a", "u", "Enter"].includes(key)) model.send_msg({key})
  })
  // A double click is one press: by its second click, what is under the pointer may stand for something else.
  document.addEventListener("click", (event) => {
    if (event.detail > 1 && control(event)?.matches("[data-key]:not([data-repeats]), .MuiButton-root")) {
      event.stopPropagation()
    }
  }, {capture: true})
  // Bokeh drops a drag or a click whose button is held still for 0.3 s, and takes any two quick clicks on a plot for
  // a double click. A slow machine or a careful hand does the one, and a quick hand the other.
  const {UIGestures} = Bokeh.require("core/ui_gestures")
  const quick = UIGestures.doubletap_threshold
  let last = null
  UIGestures.press_threshold = 2 ** 31 - 1
  document.addEventListener("pointerdown", (event) => {
    UIGestures.doubletap_threshold = last && Math.hypot(event.x - last.x, event.y - last.y) < 5 ? quick : 0
    last = event
  }, {capture: true})
  // The browser keeps Escape to itself while it fills the screen.
  document.addEventListener("fullscreenchange", () => {
    if (!document.fullscreenElement && model.presenting) model.send_msg({key: "Escape"})
  })
  // Type on a slide grows with the window, from a width of 1280 on.
  const measure = () => {
    const scale = model.presenting ? Math.min(Math.max(Math.round(innerWidth / 128) / 10, 1), 2) : 1
    document.documentElement.style.setProperty("--scale", scale)
    if (model.presenting) model.send_msg({scale})
  }
  addEventListener("resize", measure)
  // Back steps through runs and tabs, and not through every zoom. Each step keeps its selection out of the address.
  const step = (query) => ["run", "tab"].map((name) => new URLSearchParams(query).get(name)).join()
  const keep = (method) => history[method](model.address.selection, "", `?${model.address.query}`)
  if (history.state) model.send_msg({selection: history.state})
  keep("replaceState")
  model.on("address", () => keep(step(model.address.query) == step(location.search) ? "replaceState" : "pushState"))
  addEventListener("popstate", () => model.send_msg({address: location.search, selection: history.state ?? ""}))
  const earlier = sessionStorage.getItem("haplolens")
  sessionStorage.setItem("haplolens", model.token)
  if (earlier) model.send_msg({earlier})
  model.on("presenting", () => {
    measure()
    if (model.presenting) document.documentElement.requestFullscreen?.().catch(() => {})
    else if (document.fullscreenElement) document.exitFullscreen()
  })
  model.on("msg:custom", ({name, data}) => {
    if (data === undefined) return
    const link = document.createElement("a")
    link.href = URL.createObjectURL(new Blob([Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0))]))
    link.download = name
    link.click()
    setTimeout(() => URL.revokeObjectURL(link.href), 60000)
  })
}

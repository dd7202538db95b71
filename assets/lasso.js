// Follows a drag over a plot with `outline`, and hands the finished shape to the server in `drawn`.
export default ({outline, drawn}, event) => {
  if (event.event_name == "panstart") {
    outline.setv({xs: [event.x], ys: [event.y], visible: true, tags: [event.modifiers.shift]})
  } else if (outline.visible) {
    const x = [...outline.xs, event.x], y = [...outline.ys, event.y], ended = event.event_name == "panend"
    outline.setv({xs: x, ys: y, visible: !ended})
    // The time makes a lasso that repeats the last one a change too.
    if (ended) drawn.data = {x, y, add: x.map(() => outline.tags[0]), time: x.map(() => Date.now())}
  }
}

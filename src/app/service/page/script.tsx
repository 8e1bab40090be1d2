/** Starts the page. Text from polls and servers reaches it only as Preact's children and attributes, so it stays text. */
import { render } from "preact"
import { App } from "./App.js"

render(<App />, document.body.appendChild(document.createElement("div")))

import { expect, it } from "vitest"
import { render } from "../../src/app/cli/terminal/liveLines.js"

const row = {
  title: "https://ci.example/builds/7",
  state: '200: {"state":"running"}',
  failing: false,
  attempts: 12,
  left: 541_200,
  next: 3400,
  progress: 45
}

it.each([
  [
    130,
    '⠋ https://ci.example/builds/7  12 attempts · 9m 2s left · next in 4s  █████████░░░░░░░░░░░ 45%  200: {"state":"running"}'
  ],
  [80, '⠋ …ci.example/builds/7  #12 · 9m 2s left · next 4s  ████░░░░░░ 45%  200: {"sta…'],
  [44, "⠋ …e/builds/7  #12 · 9m 2s left  █░░░ 45% …"]
])("fits a line into %i columns", (columns, expected) => {
  expect(render(row, columns, 0)).toBe(expected)
})

it("shows text as progress, a request in flight, and no time left without a deadline", () => {
  const asking = { ...row, title: "build", state: "", left: Infinity, next: undefined, progress: "linking" }
  expect(render(asking, 120, 1)).toBe("⠙ build  12 attempts · asking  linking")
})

import { Either } from "effect"
import { expect, it } from "vitest"
import { labelOf, Variables } from "../../src/app/config/variables.js"

const env = { BASE: "http://h/v1?a=1", HOST: "h:81", ODD: "a&b#c?d/e@ $&", QUERY: "a=1&b=2", AGAIN: "${HOST}" }

it.each([
  ["${BASE}&b=2", "http://h/v1?a=1&b=2"],
  ["http://${HOST}/x", "http://h:81/x"],
  ["http://h/?k=${ODD}&z=1", "http://h/?k=a%26b%23c%3Fd%2Fe%40%20%24%26&z=1"],
  ["${BASE}&k=${ODD}", "http://h/v1?a=1&k=a%26b%23c%3Fd%2Fe%40%20%24%26"],
  ["http://ann:${ODD}@h/", "http://ann:a%26b%23c%3Fd%2Fe%40%20%24%26@h/"],
  ["http://h/${ODD}/x", "http://h/a&b%23c%3Fd/e@ $&/x"],
  ["http://h/?${QUERY}", "http://h/?a=1&b=2"],
  ["http://h/${AGAIN}/$HOST", "http://h/${HOST}/$HOST"]
])("fills %s so that the value stays in its place", (text, expected) => {
  expect(new Variables(env).fill(text, "url")).toEqual(Either.right(expected))
})

it.each([
  ["http://h/j", "http://h/j"],
  ["http://ann:pw@h/j?sig=abc&empty=&bare#frag", "http://ann:***@h/j?sig=***&empty=&***#***"],
  ["http://key@h/", "http://***@h/"],
  ["http://key:@h/", "http://***@h/"],
  ["http://ann:p@ss@h/", "http://ann:***@h/"],
  ["http://h?to=a@b", "http://h?to=***"],
  ["http://ann:${PW}@h/${ID}?k=${KEY}&since={cursor}", "http://ann:${PW}@h/${ID}?k=${KEY}&since={cursor}"],
  ["command:curl 'http://a:b@h/?k=v' | grep x?", "command:curl 'http://a:***@h/?k=***' | grep x?"],
  ["file:a\u001b[2J", "file:a\\u001b[2J"]
])("shows %s without its secrets", (target, expected) => {
  expect(labelOf(target)).toBe(expected)
})

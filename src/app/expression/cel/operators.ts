import { delegate, invalid, type Overload, overload } from "./functions.js"
import { equals, lookUp } from "./values.js"

const isExact = (value: unknown): value is number | bigint => typeof value === "bigint" || Number.isSafeInteger(value)

const isBig = (value: unknown): boolean => Math.abs(Number(value)) > Number.MAX_SAFE_INTEGER

/** Two ints give an int. A double makes it a double, unless that would round an integer such as an id. */
const arithmetic = (
  name: string,
  doubles: (a: number, b: number) => number,
  ints: (a: bigint, b: bigint) => bigint
): Overload =>
  overload(`${name} number number number`, ([a, b]) => {
    const rough = doubles(Number(a), Number(b))
    if (!isExact(a) || !isExact(b)) return rough
    const bothInts = typeof a === "bigint" && typeof b === "bigint"
    if (!bothInts && (name === "/" || Number.isNaN(rough) || ![a, b, rough].some(isBig))) return rough
    if (Number.isFinite(rough)) return ints(BigInt(a), BigInt(b))
    return invalid(Number(b) === 0 ? "division by zero" : "integer overflow")
  })

const concat = ([a, b]: ReadonlyArray<unknown>): unknown => (Array.isArray(a) ? a.concat(b) : `${a}${b}`)

/** JavaScript compares a bigint with a number exactly, so neither is converted. */
const rank = (value: unknown): string | number | bigint =>
  typeof value === "string" || typeof value === "bigint" ? value : Number(value)

const comparison = (
  name: string,
  test: (a: ReturnType<typeof rank>, b: ReturnType<typeof rank>) => boolean
): Array<Overload> =>
  ["number", "string", "bool", "timestamp", "duration"].map((kind) =>
    overload(`${name} ${kind} ${kind} bool`, ([a, b]) => test(rank(a), rank(b)))
  )

const plus = delegate("a + b")
const minus = delegate("a - b")

/** Every operator that needs all of its operands, but for `==` and `!=`, which take any two values. */
export const operators: ReadonlyArray<Overload> = [
  arithmetic(
    "+",
    (a, b) => a + b,
    (a, b) => a + b
  ),
  arithmetic(
    "-",
    (a, b) => a - b,
    (a, b) => a - b
  ),
  arithmetic(
    "*",
    (a, b) => a * b,
    (a, b) => a * b
  ),
  arithmetic(
    "/",
    (a, b) => a / b,
    (a, b) => a / b
  ),
  arithmetic(
    "%",
    (a, b) => a % b,
    (a, b) => a % b
  ),
  overload("+ string string string", concat),
  overload("+ list list list", concat),
  overload("+ bytes bytes bytes", plus),
  overload("+ duration duration duration", plus),
  overload("+ timestamp duration timestamp", plus),
  overload("+ duration timestamp timestamp", plus),
  overload("- duration duration duration", minus),
  overload("- timestamp duration timestamp", minus),
  overload("- timestamp timestamp duration", minus),
  ...comparison("<", (a, b) => a < b),
  ...comparison("<=", (a, b) => a <= b),
  ...comparison(">", (a, b) => a > b),
  ...comparison(">=", (a, b) => a >= b),
  overload("in dyn list bool", ([value, list]) => Array.isArray(list) && list.some((other) => equals(value, other))),
  ...["string", "number", "bool"].map((kind) =>
    overload(`in ${kind} map bool`, ([key, map]) => lookUp(map, key) !== undefined)
  ),
  overload("!_ bool bool", ([value]) => !value),
  overload("-_ number number", ([value]) => (typeof value === "bigint" ? -value : -Number(value)))
]

import { Environment, EvaluationError } from "@marcbachmann/cel-js"
import { anyKind, digits, isMap, isNumber, type Type, toData } from "./values.js"

/** One form of a function or operator. A method's name starts with a dot, and its receiver is the first parameter. */
export interface Overload {
  readonly name: string
  readonly params: ReadonlyArray<Type>
  readonly returns: Type
  readonly run: (args: ReadonlyArray<unknown>) => unknown
}

export const environment = new Environment({
  unlistedVariablesAreDyn: true,
  enableOptionalTypes: true,
  limits: { maxAstNodes: 1000, maxDepth: 100 }
})

/** Reads a type of cel-js, such as `int`, `list<string>` or `google.protobuf.Duration`. */
const toType = (name: string): Type => {
  const plain = name.replace(/^google\.protobuf\.|<.*/g, "").toLowerCase()
  if (["int", "uint", "double"].includes(plain)) return ["number"]
  const kind = anyKind.find((kind) => kind === plain)
  return kind === undefined ? anyKind : [kind]
}

/** From a signature such as `"+ string string string"`: the name, each parameter, then the result. */
export const overload = (signature: string, run: Overload["run"]): Overload => {
  const [name = "", ...names] = signature.split(" ")
  const types = names.map(toType)
  return { name, params: types.slice(0, -1), returns: types.at(-1) ?? anyKind, run }
}

/** Has cel-js work out `source`, in which the arguments are `a` to `d`. */
export const delegate = (source: string): Overload["run"] => {
  let program: ((context: Record<string, unknown>) => unknown) | undefined
  return ([a, b, c, d]) => {
    program ??= environment.parse(source)
    return program({ a, b, c, d })
  }
}

export const invalid = (message: string, code = "invalid_argument"): never => {
  throw new EvaluationError({ code, message })
}

/** A number from JSON is a double, and serves wherever an int is wanted if it is whole. */
const toInt = (value: unknown): bigint =>
  isNumber(value) && Number.isInteger(Number(value)) ? BigInt(value) : invalid(`${value} is not a whole number`)

const library = (): ReadonlyArray<Overload> =>
  environment.getDefinitions().functions.flatMap(({ name, receiverType, params, returnType }) => {
    const types = [...(receiverType === null ? [] : [receiverType]), ...params.map((param) => param.type)]
    if (types.some((type) => /^(ast|optional|uint)/i.test(type))) return []
    const names = ["a", "b", "c", "d"].slice(0, types.length)
    const run = delegate(receiverType === null ? `${name}(${names})` : `a.${name}(${names.slice(1)})`)
    const signature = [receiverType === null ? name : `.${name}`, ...types, returnType].map((t) => t.replace(/ /g, ""))
    return overload(signature.join(" "), (args) => run(args.map((arg, i) => (types[i] === "int" ? toInt(arg) : arg))))
  })

const typeOf = delegate("type(a)")
const double = delegate("double(a)")
const timestamp = delegate("timestamp(a)")

const toWhole = ([value]: ReadonlyArray<unknown>): bigint => {
  if (typeof value === "bigint") return value
  if (typeof value === "number" && Number.isFinite(value)) return BigInt(Math.trunc(value))
  return typeof value === "string" && /^[+-]?\d{1,1000}$/.test(value)
    ? BigInt(value)
    : invalid(`"${value}" is not an integer`)
}

const replace = ([text, from, to, limit = -1]: ReadonlyArray<unknown>): string => {
  const most = Number(toInt(limit))
  let count = 0
  return String(text).replaceAll(String(from), (found) => (most < 0 || count++ < most ? String(to) : found))
}

/** CEL's patterns are RE2, where flags come first, as in `(?i)done`. */
const matches = ([text, pattern]: ReadonlyArray<unknown>): boolean => {
  const [, flags = "", rest = ""] = /^(?:\(\?([ims]+)\))?(.*)$/s.exec(String(pattern)) ?? []
  return new RegExp(rest, flags + (/\\p\{/i.test(rest) ? "u" : "")).test(String(text))
}

/** What cel-js lacks, or does in a way that does not suit data from a server. These come first. */
const own = (): ReadonlyArray<Overload> => [
  overload("dyn dyn dyn", ([value]) => value),
  overload("type dyn type", ([value]) => typeOf([isMap(value) ? {} : Array.isArray(value) ? [] : value])),
  ...["size", ".size"].flatMap((name) =>
    ["list", "map"].map((kind) =>
      overload(`${name} ${kind} int`, ([value]) =>
        BigInt((Array.isArray(value) ? value : Object.keys(Object(value))).length)
      )
    )
  ),
  ...["int", "uint"].flatMap((name) => ["number", "string"].map((kind) => overload(`${name} ${kind} int`, toWhole))),
  overload("int timestamp int", ([time]) => BigInt(Math.floor(Number(time) / 1000))),
  overload("double number double", double),
  overload("string number string", ([value]) => digits(typeof value === "bigint" ? value : Number(value))),
  overload("string timestamp string", ([time]) => String(toData(time, "")).replace(".000Z", "Z")),
  overload("string duration string", ([span]) => `${Number(span) / 1000}s`),
  // cel-js refuses the length of microseconds with an offset, which is how Python and PostgreSQL write a time.
  overload("timestamp string timestamp", ([text]) => timestamp([String(text).replace(/(\.\d{3})\d+/, "$1")])),
  overload("matches string string bool", matches),
  overload(".matches string string bool", matches),
  overload(".replace string string string string", replace),
  overload(".replace string string string int string", replace),
  overload(".reverse string string", ([text]) => [...String(text)].reverse().join("")),
  overload(
    ".charAt string int string",
    ([text, at]) => [...String(text), ""][Number(toInt(at))] ?? invalid("index out of range", "index_out_of_range")
  )
]

let all: ReadonlyArray<Overload> | undefined

/** Built when first needed: most conditions call no function. */
export const functions = (): ReadonlyArray<Overload> => {
  all ??= [...own(), ...library()]
  return all
}

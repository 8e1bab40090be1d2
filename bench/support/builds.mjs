/** The built library with its own Effect: `npm run build` makes the one for Effect 3, and `npm run pack:v4` that for 4. */
export const load = async (version) => {
  const dist = new URL(version === 4 ? "../../dist-v4/dist/" : "../../dist/", import.meta.url)
  const ours = ["index.js", "node/index.js", "testing.js"].map((file) => new URL(file, dist).href)
  const [effect, ...modules] = await Promise.all(
    [version === 4 ? "effect4" : "effect", ...ours].map((from) => import(from))
  )
  // Ours come last, as `Schedule` is in both.
  return Object.assign({}, effect, ...modules)
}

/** The tests of the command run its bundle, so it is made afresh first. */
export default () => import("../../scripts/bundle.mjs").then(() => undefined)

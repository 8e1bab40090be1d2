export * as History from "./History.js"
export * as Transport from "./Transport.js"

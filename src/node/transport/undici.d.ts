// undici's index also loads fetch, WebSocket, caches and mocks, and replaces the process's global dispatcher.
declare module "undici/lib/dispatcher/client.js" {
  export { Client as default } from "undici"
}

declare module "undici/lib/web/websocket/websocket.js" {
  const exports: Pick<typeof import("undici"), "WebSocket">
  export default exports
}

declare module "undici/lib/core/symbols.js" {
  const symbols: { readonly kHTTP2Session: symbol }
  export default symbols
}

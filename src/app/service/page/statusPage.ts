/** The answer to `GET /`. The other files in this folder run in the browser, from script.tsx. */
import * as HttpServerResponse from "@effect/platform/HttpServerResponse"

/** The bundler fills this in, from scripts/page.mjs. */
declare const STATUS_PAGE: { readonly html: string; readonly policy: string }

export const page: HttpServerResponse.HttpServerResponse = HttpServerResponse.text(STATUS_PAGE.html, {
  contentType: "text/html; charset=utf-8",
  headers: { "content-security-policy": STATUS_PAGE.policy }
})

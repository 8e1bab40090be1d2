// The bundler turns these files into strings.
declare module "*.html" {
  const text: string
  export default text
}

declare module "*.css" {
  const text: string
  export default text
}

declare module "*/script.js" {
  const text: string
  export default text
}

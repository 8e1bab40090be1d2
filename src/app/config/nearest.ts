/** Edits from one word to the other, where swapping two neighbours counts as one. */
const distance = (from: string, to: string): number => {
  const rows = [Array.from({ length: to.length + 1 }, (_, j) => j)]
  const at = (i: number, j: number): number => rows[i]?.[j] ?? Infinity
  for (let i = 1; i <= from.length; i++) {
    const row = [i]
    rows.push(row)
    for (let j = 1; j <= to.length; j++) {
      const swap = from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1] ? at(i - 2, j - 2) + 1 : Infinity
      const change = at(i - 1, j - 1) + (from[i - 1] === to[j - 1] ? 0 : 1)
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, change, swap))
    }
  }
  return at(from.length, to.length)
}

const letters = (word: string): string => word.toLowerCase().replace(/[-_]/g, "")

/** Lower is nearer. A slip of about one letter in three comes first; then a word that is part of the other. */
const score = (typed: string, name: string): number => {
  const allowed = Math.floor(Math.max(typed.length, name.length) / 3)
  const gap = Math.abs(typed.length - name.length)
  const edits = gap > allowed ? Infinity : distance(typed, name)
  if (edits <= Math.min(allowed, 3)) return edits
  const isPart = Math.min(typed.length, name.length) >= 3 && (name.includes(typed) || typed.startsWith(name))
  return isPart ? 3 + gap : Infinity
}

/** The candidate that `word` was likely meant to be, whatever its case, dashes and underscores. The first wins a tie. */
export const nearest = (word: string, candidates: Iterable<string>): string | undefined => {
  const typed = letters(word)
  let best: string | undefined
  let least = Infinity
  for (const candidate of candidates) {
    const next = score(typed, letters(candidate))
    if (next < least) [best, least] = [candidate, next]
  }
  return best
}

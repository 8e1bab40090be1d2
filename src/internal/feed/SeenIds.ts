/** The ids that a feed remembers. It changes in place, so that a page costs its own size and not that of all the ids. */
export class SeenIds {
  /** In the order in which they were last seen. */
  private readonly ids: Set<string>
  private listed: ReadonlyArray<string> | undefined

  constructor(saved: ReadonlyArray<string> = []) {
    this.ids = new Set(saved)
    this.listed = saved
  }

  has(id: string): boolean {
    return this.ids.has(id)
  }

  /** Makes these the latest ids, and forgets the oldest beyond `keep`. */
  add(latest: Iterable<string>, keep = Infinity): void {
    for (const id of latest) {
      if (!this.ids.delete(id)) this.listed = undefined
      this.ids.add(id)
    }
    for (const oldest of this.ids) {
      if (this.ids.size <= keep) break
      this.ids.delete(oldest)
      this.listed = undefined
    }
  }

  /** Oldest first. It is the same array until an id is added or forgotten, so a store can tell that nothing changed. */
  list(): ReadonlyArray<string> {
    this.listed ??= [...this.ids]
    return this.listed
  }
}

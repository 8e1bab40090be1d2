/** A walk down a list that has the newest first: from its first page, to the items that were seen before. */

export interface Walk {
  /** The cursor of the page to read. Undefined for the first. */
  readonly next: string | undefined
  /** The ids that it has met, newest first. They join the feed's own at its end, so none of them can end it. */
  readonly ids: ReadonlySet<string>
  /** The cursors that it has followed, so that a circle of pages ends it. */
  readonly followed: ReadonlySet<string>
}

export const noWalk: Walk = { next: undefined, ids: new Set(), followed: new Set() }

/** Adds ids as the oldest so far. Of the earlier ones, only the newest `keep` stay. */
export const meet = (walk: Walk, ids: ReadonlySet<string>, keep = Infinity): Walk => {
  const newer = [...walk.ids].filter((id) => !ids.has(id)).slice(0, keep)
  return { ...walk, ids: new Set([...newer, ...ids]) }
}

export const follow = (walk: Walk, next: string): Walk => ({
  ...walk,
  next,
  followed: new Set(walk.followed).add(next)
})

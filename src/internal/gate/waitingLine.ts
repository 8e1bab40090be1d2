/** A place in a line, which its holder can leave from anywhere in constant time. */
export interface Place<A> {
  readonly value: A
  ahead: Place<A> | undefined
  behind: Place<A> | undefined
}

/** First come, first served. A `Set` is no substitute: finding its first member scans past those deleted. */
export class Line<A> {
  first: Place<A> | undefined
  length = 0
  private last: Place<A> | undefined

  join(value: A): Place<A> {
    const place: Place<A> = { value, ahead: this.last, behind: undefined }
    if (this.last) this.last.behind = place
    else this.first = place
    this.last = place
    this.length++
    return place
  }

  leave(place: Place<A>): void {
    if (place.ahead) place.ahead.behind = place.behind
    else this.first = place.behind
    if (place.behind) place.behind.ahead = place.ahead
    else this.last = place.ahead
    // A request that hangs must not keep everyone who came after it in memory.
    place.ahead = place.behind = undefined
    this.length--
  }
}

import { constVoid } from "effect/Function"
import type { Subscribe } from "../poll/wake.js"
import { onDeparture } from "../presence.js"

/** News: an async iterable, or a function that subscribes `wake` and gives the way to unsubscribe. */
export type Wake = AsyncIterable<unknown> | ((wake: () => void) => () => void)

/** If the iterable ends or fails, the poll goes on without it. */
const iterating =
  (news: AsyncIterable<unknown>): Subscribe =>
  (push) => {
    const iterator = news[Symbol.asyncIterator]()
    let isWanted = true
    const pump = async (): Promise<void> => {
      while (isWanted && !(await iterator.next()).done) push()
    }
    pump().catch(constVoid)
    return () => {
      isWanted = false
      Promise.resolve(iterator.return?.()).catch(constVoid)
    }
  }

const subscribing = (wake: Wake): Subscribe => {
  if (typeof wake === "function") return wake
  if (Symbol.asyncIterator in Object(wake)) return iterating(wake)
  throw new TypeError("wake must be an async iterable, or a function that subscribes to news")
}

/** @internal The caller's news and the page's, as one subscription. */
export const toSubscribe = (options: {
  readonly wake?: Wake | undefined
  readonly pauseWhenHidden?: boolean | undefined
}): Subscribe | undefined => {
  const news = options.wake && subscribing(options.wake)
  if (!options.pauseWhenHidden) return news
  return (push) => {
    const stopNews = news?.(push)
    const stopPage = onDeparture(push)
    return () => {
      stopPage()
      stopNews?.()
    }
  }
}

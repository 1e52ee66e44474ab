// The page's data comes from its server, or in a report from the page itself.
import { useEffect, useRef, useState } from 'preact/hooks'
import { type Answers, type Panel, type Question, type State, savedName, search } from '../view'

const POLL_MS = { usual: 1000, loading: 100, refused: 10_000 }
const TIMEOUT_MS = { state: 5000, other: 120_000 }
const NOT_SAVED =
  'This report has pages for the worst devices only, to keep it small. For this one, use tsqr dashboard, or run the job again with --where.'

export const report = JSON.parse(document.getElementById('report')?.textContent ?? '') as Record<string, unknown> | null

export function canAnswer(what: keyof Answers, question: Question): boolean {
  return report === null || savedName(what, question) in report
}

async function ask(what: keyof Answers, question: Question): Promise<unknown> {
  if (report) {
    if (!canAnswer(what, question)) throw new Error(NOT_SAVED)
    const saved = report[savedName(what, question)] as State | Panel
    const searched = (panel?: Panel): Panel | undefined =>
      panel?.table ? { ...panel, table: { ...panel.table, ...search(panel.table.rows, question) } } : panel
    return 'panels' in saved
      ? { ...saved, panels: { ...saved.panels, devices: searched(saved.panels.devices) } }
      : searched(saved)
  }
  const signal = AbortSignal.timeout(what === 'state' ? TIMEOUT_MS.state : TIMEOUT_MS.other)
  const reply = await fetch(`api/${what}?${new URLSearchParams(question)}`, { signal }).catch(() => {
    throw new Error('tsqr is not answering. It may have stopped.')
  })
  if (!reply.ok) throw new Error((await reply.text()).trim())
  return reply.json()
}

/** The last answer, and why the last request failed if it did. */
export type Answer<T> = Readonly<{ value?: T; failure?: string }>

/** Requests go one at a time, however fast the question changes. The state is polled, and anything else until it comes. */
export function useAnswer<What extends keyof Answers>(what: What, question: Question | null): Answer<Answers[What]> {
  const [answer, setAnswer] = useState<Answer<Answers[What]>>({})
  const queue = useRef(Promise.resolve())
  const text = JSON.stringify(question)
  useEffect(() => {
    let wanted = question !== null
    if (!wanted) setAnswer({})
    const attempt = async (): Promise<void> => {
      if (!wanted) return
      // A tab that nobody is looking at costs the job nothing.
      while (document.hidden && !report)
        await new Promise((wake) => addEventListener('visibilitychange', wake, { once: true }))
      try {
        const value = (await ask(what, JSON.parse(text) as Question)) as Answers[What]
        setAnswer({ value })
        if ('loading' in value && !report) setTimeout(enqueue, value.loading ? POLL_MS.loading : POLL_MS.usual)
      } catch (error) {
        setAnswer(({ value }) => ({ value, failure: (error as Error).message }))
        if (!report) setTimeout(enqueue, what === 'span' || what === 'compare' ? POLL_MS.refused : POLL_MS.usual)
      }
    }
    const enqueue = (): void => void (queue.current = queue.current.then(attempt))
    enqueue()
    return () => void (wanted = false)
  }, [text])
  return answer
}

import type { JSX } from 'preact'
import { dateTime } from '../format'
import type { State } from '../view'
import { address, choose } from './address'
import { canAnswer, useAnswer } from './answers'
import { Section } from './section'

const pick = (at: number): void => choose({ window: new Date(at).toISOString() })

/** The windows over time, and the loadings of the one that is picked, or else of the latest. */
export function Windows({ state: { outline, key: device, version, loading } }: { state: State }): JSX.Element {
  const key = device ?? undefined
  const history = useAnswer('windows', { key, version: `${version}` })
  const { xs = [], charts = [] } = history.value?.plots ?? {}
  // Thinning may have removed the very window that was picked, and a report holds the loadings of only some.
  const offered = xs.filter((at) => canAnswer('window', { key, at: `${at}` }))
  const at = offered.find((at) => at >= Date.parse(address.window ?? '')) ?? offered.at(-1)
  // A late part changes its singular values, and so has the window asked for again.
  const spectrum = charts.at(0)?.lines.map(({ ys }) => ys[xs.indexOf(at ?? NaN)])
  const detail = useAnswer('window', at === undefined ? null : { key, at: `${at}`, version: spectrum?.join() })
  const picking = { mark: address.window ? at : undefined, onPick: pick }
  return (
    <>
      {outline.windowed && <Section id="history" {...history} {...picking} loading={loading} />}
      <Section id="window" {...(at === undefined ? { value: {} } : detail)} loading={loading}>
        {at !== undefined && offered.length > 1 && (
          <div class="picker">
            <input
              type="range"
              aria-label="Window"
              aria-valuetext={`The window that ends at ${dateTime(at)}`}
              max={offered.length - 1}
              value={offered.indexOf(at)}
              onInput={({ currentTarget }) => pick(offered[currentTarget.valueAsNumber])}
            />
            <label>
              <input
                type="checkbox"
                checked={!address.window}
                onChange={() => (address.window ? choose({ window: undefined }) : pick(at))}
              />{' '}
              Latest
            </label>
          </div>
        )}
      </Section>
    </>
  )
}

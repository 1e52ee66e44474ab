import type { JSX } from 'preact'
import type { Outline, SensorsView, State } from '../view'
import { count, dateTime, number, reading } from './format'
import { Bars, Chart, Section } from './parts'

const LIMIT = { colour: 'var(--alarm)', style: 'dashed' } as const
const whyEmpty = ({ loading }: State): string => (loading ? 'Reading the history…' : 'No row has been scored yet.')

/** One device's blamed sensors, each against what was expected of it, and then its score against the limit. */
export function Sensors({ state, view: { at, score, sensors } }: { state: State; view: SensorsView }): JSX.Element {
  const common = { xs: at, axis: state.outline.axis, shaded: state.incidents.shown, height: 150 }
  const place = (i: number): string => (common.axis === 'time' ? dateTime(at[i]) : `row ${count(at[i])}`)
  const empty = at.length === 0 && whyEmpty(state)
  return (
    <Section id="sensors" title="Sensors against their expected values" hint="incidents are shaded" empty={empty}>
      <div class="charts">
        {sensors.map(({ name, observed, expected }) => (
          <Chart
            {...common}
            key={name}
            title={name}
            scale="fitted"
            lines={[
              { name: 'expected', colour: 'var(--expected)', ys: expected },
              { name: 'read', ys: observed },
            ]}
            describe={(i) => `read ${reading(observed[i])} · expected ${reading(expected[i])}`}
          />
        ))}
        <Chart
          {...common}
          title="Score of all sensors together"
          scale="log"
          lines={[
            { name: 'score', ys: score },
            { name: 'limit', ys: at.map(() => 1), ...LIMIT },
          ]}
          describe={(i) => `${place(i)} · ${number(score[i])}`}
        />
      </div>
    </Section>
  )
}

/** T² and the prediction error against their limits, and the alarms that came of them. */
export function Baseline({ state, limits }: { state: State; limits: NonNullable<Outline['baseline']> }): JSX.Element {
  const { buckets, sensors } = state.scores
  const common = { xs: buckets.map(({ at }) => at), axis: state.outline.axis, scale: 'log', height: 150 } as const
  // A bucket has no rows where only its alarms have been read.
  const percents = buckets.map(({ alarms, rows }) => (rows > 0 ? (100 * alarms) / rows : null))
  const measure = (name: 't2' | 'spe', title: string): JSX.Element => {
    const limit = limits[`${name}Limit`]
    const peaks = buckets.map((bucket) => bucket[`${name}Max`])
    const means = buckets.map((bucket) => (bucket.rows > 0 ? bucket[`${name}Mean`] : null))
    const lines = [
      { name: 'peak', colour: 'var(--faint)', ys: peaks },
      { name: 'mean', ys: means },
      { name: limit === null ? undefined : `limit ${number(limit)}`, ys: peaks.map(() => limit), ...LIMIT },
    ]
    const describe = (i: number): string => `mean ${number(means[i])} · peak ${number(peaks[i])}`
    return <Chart {...common} title={title} lines={lines} shaded={state.incidents.shown} describe={describe} />
  }
  const dots = { ys: percents, colour: 'var(--alarm)', style: 'dots' } as const
  return (
    <Section id="baseline" title="Rows against the baseline" empty={buckets.length === 0 && whyEmpty(state)}>
      <div class="charts">
        {measure('t2', 'T²')}
        {measure('spe', 'Prediction error')}
        <Chart {...common} title="Rows in alarm" unit="%" lines={[dots]} describe={(i) => `${number(percents[i])}%`} />
        <figure>
          <figcaption>{sensors.length > 0 ? 'Sensors behind the alarms' : 'No row has raised an alarm.'}</figcaption>
          <Bars counts={sensors} />
        </figure>
      </div>
    </Section>
  )
}

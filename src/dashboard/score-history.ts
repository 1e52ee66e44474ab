// The scored rows of one device, or of a single matrix.
import type { ScoreModel } from '../analysis/types'
import { count } from '../cli/format'
import type { DeviceScore, DeviceScores, Incident } from '../serde/records/detection'
import type { Scores } from '../serde/records/published'
import { mostFirst } from './rejects'
import { Series, linesThrough } from './series'
import type { Chart, Outline, Panel } from './view'

export const MOST_ROWS = 1000
const SENSORS_SHOWN = 6

type ScoredRow = DeviceScore & { readonly at: number; readonly sensors: readonly string[] }

export class SensorHistory {
  readonly series = new Series<ScoredRow>(MOST_ROWS, (a, b) => (b.score > a.score ? b : a))

  constructor(private readonly axis: Outline['axis']) {}

  add({ sensors, scores }: DeviceScores): void {
    for (const row of scores) this.series.add({ ...row, sensors, at: this.axis === 'time' ? row.timeMs : row.row })
  }

  /** The blamed sensors against their expected values, or if there are none, those behind the worst row. */
  panel(incidents: readonly Incident[]): Panel {
    const line = linesThrough(this.series.points)
    const worst = this.series.points.sort((a, b) => b.score - a.score).at(0)
    const blamed = incidents.flatMap(({ sensors }) => sensors)
    const names = new Set(blamed.length > 0 ? blamed : worst?.top.map((j) => worst.sensors[j]))
    const charts = [...names].slice(0, SENSORS_SHOWN).map((title): Chart => {
      const expected = line('expected', (row) => row.expected[row.sensors.indexOf(title)], 'expected')
      const read = line('read', (row) => row.observed[row.sensors.indexOf(title)])
      return { title, scale: 'fitted', lines: [expected, read] }
    })
    const lines = [line('score', ({ score }) => score), line('limit', () => 1, 'limit')]
    charts.push({ title: 'Score of all sensors together', scale: 'log', lines })
    return shadedPanel(this.series, this.axis, charts, incidents)
  }
}

/** Some rows. `t2` and `spe` are their means. */
type Bucket = Readonly<Record<'at' | 'rows' | 'alarms' | 't2' | 't2Peak' | 'spe' | 'spePeak', number>>

export class BaselineHistory {
  readonly series = new Series<Bucket>(MOST_ROWS, mergeBuckets)
  private readonly blamed = new Map<string, number>()

  constructor(private readonly run: Pick<Outline, 'axis' | 'live'> & Pick<ScoreModel, 't2Limit' | 'speLimit'>) {}

  /** The topic of alarms reaches further back than the scores that we can afford to read, so it raises the peaks. */
  add({ scores }: Scores, channel: 'scores' | 'alarms' = 'scores'): void {
    const rows = Number(channel === 'scores')
    for (const { row, timeMs, t2, spe, alarm, top } of scores) {
      // However fast and old a live run gets, its last minutes then stay second by second.
      const at = this.run.axis === 'row' ? row : this.run.live ? timeMs - (timeMs % 1000) : timeMs
      const alarms = alarm ? rows : 0
      if (Number.isFinite(at)) this.series.add({ at, rows, alarms, t2, t2Peak: t2, spe, spePeak: spe })
      if (channel === 'alarms') this.blamed.set(top[0], (this.blamed.get(top[0]) ?? 0) + 1)
    }
  }

  panel(incidents: readonly Incident[]): Panel {
    const line = linesThrough(this.series.points)
    const measure = (title: string, name: 't2' | 'spe'): Chart => {
      const peak = line('peak', (bucket) => bucket[`${name}Peak`], 'faint')
      const mean = line('mean', (bucket) => (bucket.rows > 0 ? bucket[name] : null))
      return { title, scale: 'log', lines: [peak, mean, line('limit', () => this.run[`${name}Limit`], 'limit')] }
    }
    const lines = [line('share', ({ alarms, rows }) => (100 * alarms) / rows, 'dots')]
    const charts = [measure('T²', 't2'), measure('Prediction error', 'spe')]
    charts.push({ title: 'Rows in alarm', scale: 'log', unit: '%', lines })
    const rows = mostFirst(this.blamed, SENSORS_SHOWN).map(([key, alarms]) => ({ key, cells: [count(alarms)] }))
    const table = { head: ['Sensor most to blame', 'Alarms'], rows }
    return { ...shadedPanel(this.series, this.run.axis, charts, incidents), table }
  }
}

function mergeBuckets(a: Bucket, b: Bucket): Bucket {
  const share = b.rows && b.rows / (a.rows + b.rows)
  return {
    at: a.at,
    rows: a.rows + b.rows,
    alarms: a.alarms + b.alarms,
    t2: (1 - share) * a.t2 + share * b.t2,
    t2Peak: Math.max(a.t2Peak, b.t2Peak),
    spe: (1 - share) * a.spe + share * b.spe,
    spePeak: Math.max(a.spePeak, b.spePeak),
  }
}

type Places = Pick<Series<{ at: number }>, 'points' | 'placeAfter'>

function shadedPanel(series: Places, axis: Outline['axis'], charts: Chart[], incidents: readonly Incident[]): Panel {
  const shaded = incidents.map(({ status, start, end, firstRow, rows }) => {
    if (axis === 'time') return { from: start ?? 0, to: end }
    // Rejected rows, and other devices', come between those that an incident counts.
    return { from: firstRow, to: status === 'open' ? null : series.placeAfter(firstRow, rows) }
  })
  return { hint: 'incidents are shaded', plots: { axis, xs: series.points.map(({ at }) => at), charts, shaded } }
}

// The scored rows of one device, or of a single matrix.
import { count } from '../cli/format'
import type { DeviceScore, DeviceScores, Incident } from '../serde/records/detection'
import type { Score, Scores } from '../serde/records/published'
import { mostFirst } from './rejects'
import { Series, linesThrough } from './series'
import type { Chart, Outline, Panel, Plots } from './view'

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
    const { points } = this.series
    const line = linesThrough(points)
    const worst = points.toSorted((a, b) => b.score - a.score).at(0)
    const blamed = incidents.flatMap(({ sensors }) => sensors)
    const names = new Set(blamed.length > 0 ? blamed : worst?.top.map((j) => worst.sensors[j]))
    const charts = [...names].slice(0, SENSORS_SHOWN).map((title): Chart => {
      const expected = line('expected', (row) => row.expected[row.sensors.indexOf(title)], 'expected')
      const read = line('read', (row) => row.observed[row.sensors.indexOf(title)])
      return { title, scale: 'fitted', lines: [expected, read] }
    })
    const lines = [line('score', ({ score }) => score), line('limit', () => 1, 'limit')]
    charts.push({ title: 'Score of all sensors together', scale: 'log', lines })
    // Other devices' rows come between this one's.
    const shaded = spansOf(incidents, this.axis, (first, rows) => this.series.placeAfter(first, rows))
    return { hint: 'incidents are shaded', plots: { axis: this.axis, xs: points.map(({ at }) => at), charts, shaded } }
  }
}

/** Some rows. `t2` and `spe` are their means. */
type Bucket = Readonly<Record<'at' | 'rows' | 'alarms' | 't2' | 't2Peak' | 'spe' | 'spePeak', number>>

export class BaselineHistory {
  readonly series = new Series<Bucket>(MOST_ROWS, mergeBuckets)
  private readonly blamed = new Map<string, number>()

  constructor(
    private readonly outline: Pick<Outline, 'axis' | 'live'>,
    private readonly limits: { readonly t2Limit: number; readonly speLimit: number | null },
  ) {}

  readonly addScores = ({ scores }: Scores): void => {
    for (const score of scores) this.add(score, 1)
  }

  /** Their own topic reaches further back than the scores that we can afford to read, so they raise the peaks. */
  readonly addAlarms = ({ scores }: Scores): void => {
    for (const score of scores) {
      this.add(score, 0)
      this.blamed.set(score.top[0], (this.blamed.get(score.top[0]) ?? 0) + 1)
    }
  }

  panel(incidents: readonly Incident[]): Panel {
    const [{ points }, { axis }] = [this.series, this.outline]
    const line = linesThrough(points)
    const measure = (title: string, name: 't2' | 'spe'): Chart => {
      const peak = line('peak', (bucket) => bucket[`${name}Peak`], 'faint')
      const mean = line('mean', (bucket) => (bucket.rows > 0 ? bucket[name] : null))
      return { title, scale: 'log', lines: [peak, mean, line('limit', () => this.limits[`${name}Limit`], 'limit')] }
    }
    const lines = [line('share', ({ alarms, rows }) => (100 * alarms) / rows, 'dots')]
    const charts = [measure('T²', 't2'), measure('Prediction error', 'spe')]
    charts.push({ title: 'Rows in alarm', scale: 'log', unit: '%', lines })
    const shaded = spansOf(incidents, axis, (first, rows) => first + rows)
    const rows = mostFirst(this.blamed, SENSORS_SHOWN).map(([key, alarms]) => ({ key, cells: [count(alarms)] }))
    return {
      hint: 'incidents are shaded',
      plots: { axis, xs: points.map(({ at }) => at), charts, shaded },
      table: { head: ['Sensor most to blame', 'Alarms'], rows },
    }
  }

  private add({ row, timeMs, t2, spe, alarm }: Score, rows: 0 | 1): void {
    // However fast and old a live run gets, its last minutes then stay second by second.
    const at = this.outline.axis === 'row' ? row : this.outline.live ? timeMs - (timeMs % 1000) : timeMs
    if (Number.isFinite(at)) this.series.add({ at, rows, alarms: alarm ? rows : 0, t2, t2Peak: t2, spe, spePeak: spe })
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

function spansOf(
  incidents: readonly Incident[],
  axis: Outline['axis'],
  rowAfter: (first: number, rows: number) => number,
): Plots['shaded'] {
  return incidents.map(({ status, start, end, firstRow, rows }) =>
    axis === 'time'
      ? { from: start ?? 0, to: end }
      : { from: firstRow, to: status === 'open' ? null : rowAfter(firstRow, rows) },
  )
}

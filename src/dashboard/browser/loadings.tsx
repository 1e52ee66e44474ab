import type { ComponentProps, JSX } from 'preact'
import type { WindowDetail } from '../view'
import { conditionOf, dateTime, number } from './format'
import { Chart, Facts, Section } from './parts'

const NOT_CENTRED =
  'This window is not centred, so its first component may only reflect the column means. For a PCA, run with --center or --standardize.'
const RANK_DEFICIENT = 'Components beyond the rank are directions in which the data does not vary.'

interface LoadingsProps extends Omit<ComponentProps<typeof Section>, 'children'> {
  readonly value?: WindowDetail
  readonly failure?: string
  readonly centred: boolean
}

/** One matrix: its loadings as a heat map, and its spectrum. */
export function Loadings({ value: detail, failure, centred, ...section }: LoadingsProps): JSX.Element {
  if (!detail || failure) return <Section {...section} empty={section.empty || (failure ?? 'Reading…')} children />
  const { start, end, rows, late, rejected, rank, singularValues, loadings } = detail
  const shown = loadings.at(0)?.length ?? 0
  const notes = [
    ...detail.notes,
    shown > 0 && !centred && NOT_CENTRED,
    shown > (rank ?? 0) && RANK_DEFICIENT,
    shown < singularValues.length && `The map shows the first ${shown} of ${singularValues.length} components.`,
  ]
  return (
    <Section
      {...section}
      hint={start === null || end === null ? 'all rows' : `${dateTime(start)} to ${dateTime(end)} UTC`}
    >
      <div class="split">
        <div class="heat-map" tabindex={0} role="region" aria-label="Loadings of each column on each component">
          {shown > 0 ? <HeatMap {...detail} /> : <p class="muted">There are no loadings.</p>}
        </div>
        <div class="stack">
          <Facts
            Rows={rows}
            Late={late > 0 && late}
            Rejected={rejected > 0 && rejected}
            Rank={rank ?? '–'}
            Condition={conditionOf(detail)}
          />
          <Chart
            title="Spectrum"
            axis="index"
            scale="log"
            height={150}
            xs={singularValues.map((_, i) => i + 1)}
            lines={[{ ys: singularValues }]}
            describe={(i) => `σ${i + 1} = ${number(singularValues[i])}`}
          />
          <ul class="notes">{notes.map((note) => note && <li>{note}</li>)}</ul>
        </div>
      </div>
    </Section>
  )
}

/** A table, so that it can be searched, copied and read aloud. */
function HeatMap({ columns, loadings, singularValues }: WindowDetail): JSX.Element {
  const squares = singularValues.map((value) => (value / singularValues[0] || 0) ** 2)
  const total = squares.reduce((sum, square) => sum + square, 0) || 1
  // The more columns there are, the smaller each loading is.
  const largest = Math.max(...loadings.map((row) => Math.max(...row.map(Math.abs))))
  const cell = (value: number): JSX.Element => {
    const colour = `var(--${value < 0 ? 'negative' : 'positive'}) ${Math.round((100 * Math.abs(value)) / largest)}%`
    const text = Math.abs(value) < 0.005 ? '0' : value.toFixed(2).replace('-', '−')
    return <td style={{ background: `color-mix(in srgb, ${colour}, var(--page))` }}>{text}</td>
  }
  const heads = loadings[0].map((_, k) => `v${k + 1}\n${((100 * squares[k]) / total).toFixed(1)}%`)
  return (
    <table>
      <thead>
        <tr>
          {['component\nshare of Σσ²', ...heads].map((head) => (
            <th scope="col">{head}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {loadings.map((row, j) => (
          <tr>
            <th scope="row">{columns[j]}</th>
            {row.map(cell)}
          </tr>
        ))}
      </tbody>
    </table>
  )
}

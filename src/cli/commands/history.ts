import { type Comparison, compareRun } from '../../history/compare'
import { questionOf } from '../../history/options'
import { type QueryResult, queryRun } from '../../history/query'
import type { HistorySource } from '../../history/scan'
import { jsonText } from '../../input/numbers/json-text'
import { loadKernels } from '../../kernels/variants'
import { OutFolder } from '../../sinks/out-folder'
import { forTerminal } from '../../support/text'
import { type Command, type CommandContext, withRun } from '../command'
import { count, diagnosisText, listed, table } from '../format'

const KEY_FLAG = { '--key <device...>': 'only these devices; it repeats, and takes * patterns' }
const QUIET_MS = 500
const SHARE_SHOWN = 0.95
const MOST_COMPONENTS = 6
const MOST_SENSORS = 5
const MOST_DEVICES = 20

export const query: Command = {
  name: 'query',
  summary: "PCA or regression of any span and devices of a run",
  ownFlags: {
    ...KEY_FLAG,
    '--each-key': 'one result for each device, in place of one for all',
    '--per <length>': 'one result for each day, week, month or length such as 6h',
  },
  examples: [
    "--job pumps --from 2026-03-01 --to 2026-04-01 --key 'plant-2/*' --standardize",
    '--job turbines --per week --each-key --columns wind,pitch,power --regress power --json',
  ],
  async run(context) {
    const { options, own, terminal } = context
    const { out, json } = options
    const question = questionOf(options, own)
    await withHistory(context, async (source) => {
      let folder: OutFolder | undefined
      let results = 0
      try {
        for await (const result of queryRun(source, question)) {
          terminal.showProgress('')
          if (out !== undefined) folder ??= await OutFolder.create(out, { ...source.run.settings, rOnly: true }, 'csv')
          folder?.writeWindow(result)
          await folder?.flush()
          if (json || !folder)
            await terminal.print(json ? jsonText(result) : `${results ? '\n' : ''}${resultText(result)}`)
          results++
        }
      } finally {
        await folder?.close()
      }
      if (out !== undefined) terminal.info(`Wrote ${count(results, 'result')} to ${forTerminal(out)}.`)
    })
  },
}

export const compare: Command = {
  name: 'compare',
  summary: 'rank devices by how unlike their peers or their past they are',
  ownFlags: {
    ...KEY_FLAG,
    '--with-from <time>': "compare with each device's own rows from this time",
    '--with-to <time>': "compare with each device's own rows before this time",
  },
  examples: ['--job engines', '--job pumps --from 2026-04-02 --with-from 2026-03-01 --with-to 2026-04-01'],
  async run(context) {
    const { options, own, terminal } = context
    const question = questionOf(options, own)
    const ranked = await withHistory(context, (source) => compareRun(source, question))
    await terminal.print(options.json ? ranked.map((line) => jsonText(line)).join('\n') : rankingText(ranked))
  },
}

function withHistory<T>(context: CommandContext, work: (source: HistorySource) => Promise<T>): Promise<T> {
  const { options, terminal } = context
  let shownMs = Date.now()
  function onProgress(rows: number): void {
    if (Date.now() - shownMs < QUIET_MS) return
    shownMs = Date.now()
    terminal.showProgress(`Merging the summaries of ${count(rows, 'row')}…`)
  }
  const { kernels } = loadKernels(options.kernel)
  return withRun(context, (run, { log }) =>
    work({ log, run, kernels, onProgress, onWarning: (message) => terminal.warn(message) }),
  ).finally(() => terminal.showProgress(''))
}

function figure(value: number | null | undefined, digits = 6): string {
  return typeof value === 'number' ? String(Number(value.toPrecision(digits))) : '?'
}

function resultText(result: QueryResult): string {
  const { window, key, rows, parts, columns, singularValues, regression, error, warnings } = result
  const span = window.start === null ? 'All rows' : `${window.start} to ${window.end}`.replaceAll('.000Z', 'Z')
  const size = `${count(rows, 'row')} of ${count(columns.length, 'column')}, from ${count(parts, 'part')}`
  const sections = [
    error ?? '',
    componentsText(result),
    regression
      ? table([
          ['Term', 'Coefficient', 'Standard error'],
          ...regression.terms.map((term, j) => [
            forTerminal(term),
            figure(regression.coefficients[j]),
            figure(regression.standardErrors?.[j], 3),
          ]),
        ]) + `\nR² is ${figure(regression.rSquared)}, and the residual deviation ${figure(regression.residualStd, 4)}.`
      : '',
    singularValues?.length && !result.v && !regression
      ? `Rank ${result.rank}, with singular values ${listed(singularValues.map((value) => figure(value, 4)))}.`
      : '',
    diagnosisText(result),
    ...warnings.map((warning) => `! ${forTerminal(warning)}`),
  ]
  const lines = sections.filter((text) => text !== '').flatMap((text) => text.split('\n'))
  return [`${span}${key ? `  ${forTerminal(key)}` : ''}  ${size}`, ...lines].join('\n  ')
}

/** The leading components, each with the sensors that weigh at least half as much as its heaviest. */
function componentsText({ v, columns, rank, singularValues, mean }: QueryResult): string {
  if (!v || !rank || !singularValues) return ''
  const squares = singularValues.map((value) => (value / singularValues[0]) ** 2)
  const total = squares.reduce((sum, square) => sum + square)
  const lines = [['Component', mean ? 'Variance' : 'Squares', 'Main sensors']]
  for (let k = 0, held = 0; k < Math.min(rank, MOST_COMPONENTS) && held < SHARE_SHOWN; held += squares[k++] / total) {
    const loadings = columns
      .map((name, j) => ({ name, weight: v[j][k] }))
      .sort((a, b) => Math.abs(b.weight) - Math.abs(a.weight))
    const main = loadings.filter(({ weight }) => Math.abs(weight) >= Math.abs(loadings[0].weight) / 2)
    const named = main
      .slice(0, MOST_SENSORS)
      .map(({ name, weight }) => `${forTerminal(name)} ${weight < 0 ? '' : '+'}${weight.toFixed(2)}`)
    const more = main.length > named.length ? ` and ${main.length - named.length} more` : ''
    lines.push([`${k + 1}`, `${((100 * squares[k]) / total).toFixed(1)}%`, named.join(', ') + more])
  }
  return table(lines)
}

function rankingText(ranked: readonly Comparison[]): string {
  const lines = ranked.slice(0, MOST_DEVICES).map(({ key, rows, distance, description }) => {
    return [forTerminal(key) || 'all rows', distance.toFixed(2), count(rows), forTerminal(description)]
  })
  const more =
    ranked.length > lines.length
      ? ` ${count(ranked.length - lines.length)} more are nearer, and --json lists them all.`
      : ''
  return `${table([['Device', 'Distance', 'Rows', 'How it differs'], ...lines])}\nA distance of about 1 is usual.${more}`
}

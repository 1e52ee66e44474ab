import { sum } from '../../analysis/dense'
import { type Comparison, compareRun } from '../../history/compare'
import type { HistorySource } from '../../history/gather'
import { type QueryResult, queryRun } from '../../history/query'
import { type Question, questionOf } from '../../history/question'
import { loadKernels } from '../../kernels/variants'
import type { Regression } from '../../serde/records/analysis'
import { OutFolder } from '../../sinks/out-folder'
import { forTerminal } from '../../support/text'
import { type Command, type CommandContext, onRun } from '../command'
import { count, diagnosisText, joined, listed, table } from '../format'

const KEY_FLAG = { '--key <device...>': 'only these devices; it repeats, and takes * patterns' }
const SHARE_SHOWN = 0.95
const MOST_COMPONENTS = 6
const MOST_SENSORS = 5
const MOST_DEVICES = 20

export const query: Command = {
  summary: 'PCA or regression of any span and devices of a run',
  ownFlags: {
    ...KEY_FLAG,
    '--each-key': 'one result for each device, in place of one for all',
    '--per <length>': 'one result for each day, week, month or length such as 6h',
  },
  examples: [
    "--job pumps --from 2026-03-01 --to 2026-04-01 --key 'plant-2/*' --standardize",
    '--job turbines --per week --each-key --columns wind,pitch,power --regress power --json',
  ],
  run: asking(async (source, question, { options: { out, json }, terminal }) => {
    let folder: OutFolder | undefined
    let results = 0
    try {
      for await (const result of queryRun(source, question)) {
        if (out !== undefined) folder ??= await OutFolder.create(out, { ...source.run.settings, rOnly: true }, 'csv')
        folder?.writeWindow(result)
        await folder?.flush()
        if (json) await terminal.printJson([result])
        else if (!folder) await terminal.print((results ? '\n' : '') + resultText(result))
        results++
      }
    } finally {
      await folder?.close()
    }
    if (out !== undefined) terminal.info(`Wrote ${count(results, 'result')} to ${forTerminal(out)}.`)
  }),
}

export const compare: Command = {
  summary: 'rank devices by how unlike their peers or their past they are',
  ownFlags: {
    ...KEY_FLAG,
    '--with-from <time>': "compare with each device's own rows from this time",
    '--with-to <time>': "compare with each device's own rows before this time",
  },
  examples: ['--job engines', '--job pumps --from 2026-04-02 --with-from 2026-03-01 --with-to 2026-04-01'],
  run: asking(async (source, question, { options, terminal }) => {
    const ranked = await compareRun(source, question)
    await (options.json ? terminal.printJson(ranked) : terminal.print(rankingText(ranked)))
  }),
}

function asking(answer: (source: HistorySource, question: Question, context: CommandContext) => Promise<void>) {
  return (context: CommandContext): Promise<void> => {
    const { options, own, terminal } = context
    const question = questionOf(options, own)
    let progress = ''
    const onProgress = (rows: number): string => (progress = `Merging the summaries of ${count(rows, 'row')}…`)
    const source = { ...loadKernels(options.kernel), onProgress, onWarning: terminal.warn }
    const ask = onRun((run, { log }) => answer({ ...source, run, log }, question, context))
    return terminal.withProgress(() => progress, ask(context))
  }
}

function figure(value: number | null | undefined, digits = 6): string {
  return typeof value === 'number' ? String(Number(value.toPrecision(digits))) : '?'
}

function resultText(result: QueryResult): string {
  const { window, key, rows, parts, columns, singularValues, regression, error, warnings } = result
  const span = window.start === null ? 'All rows' : `${window.start} to ${window.end}`.replaceAll('.000Z', 'Z')
  const size = `${count(rows, 'row')} of ${count(columns.length, 'column')}, from ${count(parts, 'part')}`
  const isPlain = singularValues?.length && !result.v && !regression
  const sections = [
    error,
    componentsText(result),
    regression && regressionText(regression),
    isPlain && `Rank ${result.rank}, with singular values ${listed(singularValues.map((value) => figure(value, 4)))}.`,
    diagnosisText(result),
    ...warnings.map((warning) => `! ${forTerminal(warning)}`),
  ]
  return joined('\n', joined('  ', span, key && forTerminal(key), size), ...sections).replaceAll('\n', '\n  ')
}

function regressionText({ terms, coefficients, standardErrors, rSquared, residualStd }: Regression): string {
  const lines = terms.map((term, j) => [term, figure(coefficients[j]), figure(standardErrors?.[j], 3)])
  const fit = `R² is ${figure(rSquared)}, and the residual deviation ${figure(residualStd, 4)}.`
  return `${table(['Term', 'Coefficient', 'Standard error'], lines)}\n${fit}`
}

/** The leading components, each with the sensors that weigh at least half as much as its heaviest. */
function componentsText({ v, columns, rank, singularValues, mean }: QueryResult): string {
  if (!v || !rank || !singularValues) return ''
  const squares = singularValues.map((value) => (value / singularValues[0]) ** 2)
  const [total, lines] = [sum(squares), [] as string[][]]
  for (let k = 0, held = 0; k < Math.min(rank, MOST_COMPONENTS) && held < SHARE_SHOWN; held += squares[k++] / total) {
    const weight = (j: number): number => Math.abs(v[j][k])
    const order = [...columns.keys()].sort((a, b) => weight(b) - weight(a))
    const main = order.filter((j) => weight(j) >= weight(order[0]) / 2)
    const named = main.map((j) => `${columns[j]} ${v[j][k] < 0 ? '' : '+'}${v[j][k].toFixed(2)}`)
    lines.push([`${k + 1}`, `${((100 * squares[k]) / total).toFixed(1)}%`, listed(named, MOST_SENSORS)])
  }
  return table(['Component', mean ? 'Variance' : 'Squares', 'Main sensors'], lines)
}

function rankingText(ranked: readonly Comparison[]): string {
  const shown = ranked.slice(0, MOST_DEVICES)
  const lines = shown.map((one) => [one.key || 'all rows', one.distance.toFixed(2), one.rows, one.description])
  const more = shown.length < ranked.length ? ', which are nearer. --json lists them all.' : ''
  return `${table(['Device', 'Distance', 'Rows', 'How it differs'], lines, ranked.length)}${more}\nA distance of about 1 is usual.`
}

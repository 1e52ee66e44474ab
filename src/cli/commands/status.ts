import type { HomeUsage } from '../../drivers/embedded'
import { type RunStatus, runStatus } from '../../jobs/status'
import { listJobs, listRuns } from '../../runs/catalogue'
import type { Run } from '../../runs/run'
import { untimelyRowsWarning } from '../../sinks/dead-letters'
import { latestIncidents } from '../../sinks/incidents'
import { formatDuration } from '../../support/duration'
import { forTerminal } from '../../support/text'
import { type Command, type ConnectedContext, connected, onRun } from '../command'
import { count, joined, table } from '../format'

const WINDOWS_SHOWN = 10

export const status: Command = {
  summary: "show a job's runs, the lag of each stage, and the open windows",
  examples: ['', '--job telemetry'],
  run: (context) =>
    (context.options.job ?? context.options.topic) ? onRun(printRun)(context) : connected(context, printJobs),
}

async function printJobs(context: ConnectedContext): Promise<void> {
  const [{ log, description, options, terminal, program }, home] = [context, await context.homeUsage?.()]
  const jobs = []
  for (const job of await listJobs(log)) {
    const runs = await listRuns(log, job)
    const latest = runs.findLast(({ manifest }) => manifest.replayOf === null)?.manifest
    if (latest) jobs.push({ job, runs: runs.length, input: latest.input ?? latest.origin, createdAt: latest.createdAt })
  }
  if (options.json) return terminal.print(JSON.stringify({ jobs, home }))
  if (jobs.length === 0) return terminal.print(`There is no job on ${description}. Start one with ${program} run.`)
  const list = table(['job', 'runs', 'input', 'latest began'], jobs.map(Object.values<string | number>))
  await terminal.print(joined('\n\n', list, home && homeText(home, program)))
  terminal.info(`For one job's stages and windows, see ${program} status --job NAME`)
}

async function printRun(run: Run, context: ConnectedContext): Promise<void> {
  const [{ log, options, terminal, program }, { job, run: number }] = [context, run.manifest]
  const runs = (await listRuns(log, job)).map(({ manifest: { run, createdAt, origin, input, replayOf, settings } }) => {
    const { algo, windowMs, layout } = settings
    const [columns, by] = [layout.columns.length, layout.sampling?.by]
    return { run, createdAt, input: origin === 'topic' ? input : origin, replayOf, algo, windowMs, columns, by }
  })
  const found = await runStatus(log, run)
  const incidents = run.channels.includes('incidents') ? await latestIncidents(log, run) : undefined
  const openIncidents = incidents?.filter((incident) => incident.status === 'open').length
  const home = await context.homeUsage?.()
  const warning = found.totals.rejected > 0 ? await untimelyRowsWarning(log, run) : null
  if (options.json)
    return terminal.print(JSON.stringify({ job, runs, run: number, ...found, warning, openIncidents, home }))

  const lines = runs.map(({ run, createdAt, input, replayOf, algo, windowMs, columns, by }) => {
    const source = replayOf === null ? input : `replay of run ${replayOf}`
    const window = windowMs === null ? 'none' : formatDuration(windowMs)
    return [run, createdAt, source, algo, window, by?.length ? `by ${by.join('/')}` : columns || null]
  })
  const { rows, late, rejected, skipped } = found.totals
  const state = found.stages.some(({ members }) => members.length > 0) ? 'live' : 'not running'
  const paragraphs = [
    table(['run', 'began', 'input', 'algo', 'window', 'columns'], lines),
    `Run ${number} is ${state}: ${count(rows, 'row')}${late > 0 ? ` (${count(late)} of them late)` : ''}, ${count(rejected)} rejected, ${count(skipped)} skipped.`,
    warning && `Warning: ${warning}`,
    openIncidents && `${count(openIncidents, 'open incident')}: see tsqr incidents --open.`,
    ...progressText(found),
    home && homeText(home, program),
  ]
  await terminal.print(joined('\n\n', ...paragraphs))
}

function progressText({ stages, partitions, openWindows, shards, devices = 0, samples }: RunStatus): string[] {
  const lags = stages.map(({ stage, lag, members }) => [stage, lag, members.join(', ') || 'none'])
  const places = partitions.map((one) => [one.partition, `${one.next}`, one.eventTime, one.watermark])
  const head = ['partition', 'next offset', 'event time', ...(shards ? [] : ['sealed through'])]
  const tables = [table(['stage', 'lag', 'members'], lags), table(head, places)]
  if (shards) {
    const fates = Object.entries<number>({ ...samples }).map(([fate, n]) => `${count(n)} ${fate}`)
    const lines = shards.map(({ shard, devices, eventTime }) => [shard, devices, eventTime])
    const total = `${count(devices, 'device')}. Samples: ${fates.join(', ')}.`
    return [...tables, table(['shard', 'devices', 'event time'], lines), total]
  }
  const open = openWindows.slice(0, WINDOWS_SHOWN).map(({ start, end, heldBy }) => {
    return `\n  ${start === null ? 'all rows' : `${start} to ${end}`}, held open by partition ${heldBy.join(', ')}`
  })
  return [...tables, `${count(openWindows.length, 'open window')}${open.length > 0 ? ':' : '.'}${open.join('')}`]
}

function homeText({ bytes, freeBytes, path }: HomeUsage, program: string): string {
  const free = Number.isFinite(freeBytes) ? `, with ${count(freeBytes / 1e6)} MB free` : ''
  return `The embedded services keep ${count(bytes / 1e6)} MB in ${forTerminal(path)}${free}.
To free a job's share, run ${program} reset --job NAME. To free it all, run ${program} down and delete that folder.`
}

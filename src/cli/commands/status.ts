import { type RunStatus, runStatus } from '../../jobs/admin/status'
import { listRuns } from '../../runs/catalogue'
import type { Manifest } from '../../runs/run'
import { latestIncidents } from '../../sinks/incidents'
import { untimelyRowsWarning } from '../../sinks/untimely-rows'
import { formatDuration } from '../../support/duration'
import { forTerminal } from '../../support/text'
import { type Command, withRun } from '../command'
import { count, table } from '../format'
import { homeText } from '../home-text'
import { printJobs } from '../job-list'

const WINDOWS_SHOWN = 10

export const status: Command = {
  name: 'status',
  summary: "show a job's runs, the lag of each stage, and the open windows",
  examples: ['', '--job telemetry'],
  run(context) {
    const { options, terminal } = context
    if (options.job === undefined && options.topic === undefined) return printJobs(context)
    return withRun(context, async (run, services) => {
      const { log } = services
      const { job } = run.manifest
      const runs = (await listRuns(log, job)).map(({ manifest }) => outline(manifest))
      const found = await runStatus(log, run)
      const incidents = run.channels.includes('incidents') ? await latestIncidents(log, run) : undefined
      const openIncidents = incidents?.filter((incident) => incident.status === 'open').length
      const home = await services.homeUsage?.()
      const warning = found.totals.rejected > 0 ? await untimelyRowsWarning(log, run) : null
      const all = { job, runs, run: run.manifest.run, ...found, warning, openIncidents, home }
      await terminal.print(
        options.json
          ? JSON.stringify(all)
          : `${runsText(runs)}\n\n${statusText(all)}${homeText(home, context.program)}`,
      )
    })
  },
}

function outline({ run, createdAt, origin, input, replayOf, settings }: Manifest) {
  const { algo, windowMs, layout } = settings
  return {
    run,
    createdAt,
    input: origin === 'topic' ? input : origin,
    replayOf,
    algo,
    windowMs,
    columns: layout.columns.length,
    by: layout.sampling?.by,
  }
}

function runsText(runs: readonly ReturnType<typeof outline>[]): string {
  const lines = runs.map(({ run, createdAt, input, replayOf, algo, windowMs, columns, by }) => [
    `${run}`,
    createdAt,
    replayOf === null ? `${input}` : `replay of run ${replayOf}`,
    algo,
    windowMs === null ? 'none' : formatDuration(windowMs),
    by?.length ? `by ${forTerminal(by.join('/'))}` : `${columns || '-'}`,
  ])
  return table([['run', 'began', 'input', 'algo', 'window', 'columns'], ...lines])
}

function statusText(
  status: RunStatus & { run: number; warning: string | null; openIncidents: number | undefined },
): string {
  const { run, stages, totals, partitions, openWindows, openIncidents, shards } = status
  const live = stages.some(({ members }) => members.length > 0)
  const late = totals.late > 0 ? ` (${count(totals.late)} of them late)` : ''
  const open = openWindows
    .slice(0, WINDOWS_SHOWN)
    .map(
      ({ start, end, heldBy }) =>
        `  ${start === null ? 'all rows' : `${start} to ${end}`}, held open by partition ${heldBy.join(', ')}`,
    )
  return [
    `Run ${run} is ${live ? 'live' : 'not running'}: ${count(totals.rows, 'row')}${late}, ${count(totals.rejected)} rejected, ${count(totals.skipped)} skipped.`,
    ...(status.warning === null ? [] : [`Warning: ${status.warning}`]),
    ...(openIncidents ? [`${count(openIncidents, 'open incident')}: see tsqr incidents --open.`] : []),
    table([
      ['stage', 'lag', 'members'],
      ...stages.map(({ stage, lag, members }) => [stage, count(lag), forTerminal(members.join(', ')) || 'none']),
    ]),
    table([
      ['partition', 'next offset', 'event time', ...(shards ? [] : ['sealed through'])],
      ...partitions.map(({ partition, next, eventTime, watermark }) => [
        `${partition}`,
        `${next}`,
        eventTime ?? '-',
        ...(shards ? [] : [watermark ?? '-']),
      ]),
    ]),
    shards
      ? fleetText(status)
      : [`${count(openWindows.length, 'open window')}${open.length > 0 ? ':' : '.'}`, ...open].join('\n'),
  ].join('\n\n')
}

function fleetText({ devices = 0, samples, shards = [] }: RunStatus): string {
  const fates = Object.entries<number>({ ...samples }).map(([fate, n]) => `${count(n)} ${fate}`)
  const lines = shards.map(({ shard, devices: own, eventTime }) => [`${shard}`, count(own), eventTime ?? '-'])
  return `${table([['shard', 'devices', 'event time'], ...lines])}\n\n${count(devices, 'device')}. Samples: ${fates.join(', ')}.`
}

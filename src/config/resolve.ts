// From what the user chose to the settings of a run. Every combination that cannot work is refused here, by name.
import type { ScoreModel } from '../analysis/types'
import { findColumn } from '../input/fields/columns'
import { parseInstant } from '../input/fields/time'
import { checkTimezone } from '../input/fields/zones'
import { refuse } from '../support/errors'
import { excerpt } from '../support/text'
import { type Algorithm, algorithmsWith, descriptorOf } from '../topology/methods'
import { type Settings, defaultBlockRows, defaultFanIn, rootBlocksFor } from '../topology/settings'
import { chooseColumns, conditionsIn } from './columns'
import { checkFleetOptions, fleetColumns, fleetFlag, fleetSettings } from './fleet'
import { type InputShape, layoutOf } from './layout'
import { type Options, type ResultOptions, defaultOf } from './options'

export type { InputShape }

const MAX_PANES = 10_000
const MAX_BLOCK_BYTES = 256 << 20

/** The checks that need no input, so that a mistake is reported before anything is started. */
export function checkResultOptions(choices: ResultOptions): void {
  const { algo = defaultOf('algo'), refine, window, hop, grace = defaultOf('grace'), timezone } = choices
  const { refinable, roundPerColumn, forFleets } = descriptorOf(algo)
  const [onePass, fleet] = [onePassFlag(choices), fleetFlag(choices)]
  const [refining, ofFleets] = [algorithmsWith((each) => each.refinable), algorithmsWith((each) => each.forFleets)]
  refuse(refine && !refinable, `--refine is for --algo ${refining}. ${algo} needs none.`)
  refuse(fleet && !forFleets, `${fleet} builds a matrix for each device, which only --algo ${ofFleets} factors.`)
  const fields = conditionsIn(choices).map(({ field }) => field)
  const [twice] = fields.filter((field, i) => fields.indexOf(field) !== i).map(excerpt)
  refuse(twice, `Every --where must hold, and ${twice} cannot have two values. For a matrix of each, use --by.`)
  const ruledOut = `which ${onePass} rules out`
  refuse(onePass && refine, `--refine makes a second pass, ${ruledOut}. Leave one of them out.`)
  refuse(onePass && roundPerColumn, `--algo ${algo} makes a pass for each column, ${ruledOut}. Use --algo direct.`)
  refuse(onePass && choices.rOnly === false, `${onePass} gives no Q, so it does not go with --no-r-only.`)
  refuse(onePass && choices.qPerRow, `--q-per-row needs Q, which ${onePass} leaves out.`)
  refuse(choices.intercept === false && choices.regress === undefined, '--no-intercept needs --regress COLUMN.')
  refuse(onePass && onePass !== '--r-only' && window === undefined, `${onePass} needs --window.`)
  refuse(hop !== undefined && isCumulative(choices), '--hop does not go with --cumulative or --half-life. Choose one.')
  if (timezone !== undefined) checkTimezone(timezone)
  const [from, to] = [instant('--from', choices.from, timezone), instant('--to', choices.to, timezone)]
  refuse(from !== null && to !== null && from >= to, '--from must come before --to.')
  if (window === undefined) return
  refuse(window % (hop ?? window) !== 0, '--window must be a whole number of times --hop.')
  refuse(window / (hop ?? window) > MAX_PANES, `--window may be at most ${MAX_PANES} times --hop. Use a longer hop.`)
  refuse(grace / (hop ?? window) > MAX_PANES, `--grace may keep at most ${MAX_PANES} windows open. Use a shorter one.`)
}

/** For a job that runs until stopped. */
export function checkStreams(algo: Algorithm | undefined, remedy: string): void {
  refuse(algo && descriptorOf(algo).roundPerColumn, `--algo ${algo} is for bounded runs only. ${remedy}`)
}

export function resolveSettings(choices: ResultOptions, input: InputShape, baseline: ScoreModel | null): Settings {
  checkResultOptions(choices)
  const { origin, sourceColumns, partitions } = input
  const timeless = origin === 'file' && choices.time === undefined
  refuse(timeless && choices.window, "--window needs --time COLUMN for a file, to say which column holds a row's time.")
  refuse(timeless && (choices.from ?? choices.to), '--from and --to need --time COLUMN for a file.')
  checkFleetOptions(choices, timeless, baseline)
  const fleet = fleetFlag(choices) === null ? null : fleetColumns(choices, sourceColumns, baseline)
  const columns = fleet?.columns ?? chooseColumns(choices, sourceColumns, baseline)
  const width = columns.length
  // A fleet's windows differ in width, so its stage works these out for each, unless they are given.
  const blockRows = choices.blockRows ?? (fleet ? 0 : defaultBlockRows(width))
  const fanIn = choices.fanIn ?? (fleet ? 0 : defaultFanIn(width))
  const mostRows = Math.floor(MAX_BLOCK_BYTES / 8 / width)
  refuse(blockRows > mostRows, `--block-rows: at ${width} columns, a block holds at most ${mostRows} rows.`)
  const rOnly = onePassFlag(choices) !== null
  // A pivot's columns are named by the data as it comes.
  const known = fleet?.sampling.pivot.length ? null : sourceColumns
  const regress = choices.regress && known ? findColumn(known, choices.regress, '--regress').name : choices.regress
  return {
    layout: layoutOf(choices, input, columns, fleet?.sampling),
    algo: choices.algo ?? defaultOf('algo'),
    refine: choices.refine ?? false,
    svd: choices.svd ?? false,
    rOnly,
    qPerRow: choices.qPerRow ?? false,
    center: (choices.center ?? false) || (choices.standardize ?? false),
    standardize: choices.standardize ?? false,
    regress: regress ?? null,
    intercept: choices.intercept ?? defaultOf('intercept'),
    components: choices.components ?? null,
    baseline,
    windowMs: choices.window ?? null,
    hopMs: choices.hop ?? null,
    cumulative: isCumulative(choices),
    halfLifeMs: choices.halfLife ?? null,
    // Our own rows come in order of time, so there is nothing to wait for.
    graceMs: choices.grace ?? (origin === 'topic' ? defaultOf('grace') : 0),
    // Each device of a fleet has its own time, so a clock that is ahead does no harm there.
    maxSkewMs: origin === 'topic' ? (choices.maxSkew ?? (fleet ? null : defaultOf('maxSkew'))) : null,
    fromMs: instant('--from', choices.from, choices.timezone),
    toMs: instant('--to', choices.to, choices.timezone),
    blockRows,
    fanIn,
    rootBlocks: rootBlocksFor(fanIn, partitions),
    ...(fleet && { fleet: fleetSettings(choices, fleet.rate, rOnly) }),
  }
}

/** For a resume or a replay. Defaults may change between releases, so the earlier run's sizes are kept unless they are given. */
export function resolveAgain(
  earlier: Settings,
  choices: ResultOptions,
  input: InputShape,
  baseline: ScoreModel | null,
): Settings {
  const { fleet } = earlier
  if (fleet && fleetFlag(choices)) {
    const kept = { partitions: fleet.shards, idle: fleet.idleMs, maxDevices: fleet.maxDevices }
    return resolveSettings({ ...kept, ...choices }, input, baseline)
  }
  const settings = resolveSettings(choices, input, baseline)
  if (fleet || settings.fleet || settings.layout.columns.length > earlier.layout.columns.length) return settings
  const fanIn = choices.fanIn ?? earlier.fanIn
  const rootBlocks = fanIn === earlier.fanIn ? earlier.rootBlocks : settings.rootBlocks
  return { ...settings, blockRows: choices.blockRows ?? earlier.blockRows, fanIn, rootBlocks }
}

/** Refuses output options that ask for something that a run with these choices does not make. */
export function checkOutput({ verify, format = 'csv', out }: Options, choices: ResultOptions): void {
  const [needsQ, onePass] = [verify ? '--verify' : format === 'npy' && '--format npy', onePassFlag(choices)]
  const remedy = 'Leave one of them out, or replay with --no-r-only.'
  refuse(format !== 'csv' && out === undefined, '--format needs --out DIR.')
  refuse(needsQ && onePass, `${needsQ} needs Q, which ${onePass} leaves out. ${remedy}`)
  if (format !== 'npy') return
  refuse(choices.by, '--format npy holds a single matrix, and --by makes many. Use --format csv.')
  refuse(choices.window, '--format npy holds a single window, and this run has windows. Use --format csv.')
}

function isCumulative({ cumulative, halfLife }: ResultOptions): boolean {
  return (cumulative ?? false) || halfLife !== undefined
}

/** The flag, if any, that makes a run compute R alone, with no Q. */
export function onePassFlag({ hop, halfLife, cumulative, rOnly }: ResultOptions): string | null {
  if (hop !== undefined) return '--hop'
  if (halfLife !== undefined) return '--half-life'
  return cumulative ? '--cumulative' : rOnly ? '--r-only' : null
}

export function instant(flag: string, text: string | undefined, timezone: string | undefined): number | null {
  if (text === undefined || (flag === '--from' && text === 'latest')) return null
  const timeMs = parseInstant(text, timezone ?? null)
  refuse(Number.isNaN(timeMs), `${flag} must be a time such as 2024-03-01T12:00:00Z, not ${excerpt(text)}.`)
  return timeMs
}

// What the manifest of an earlier format means today.
import { CURRENT_FORMAT } from '../../serde/records/run'
import type { Settings } from '../../topology/settings'

/** The parts of a stored manifest that have changed. The text is checked after this, so any may be missing. */
interface OldManifest {
  readonly format?: number
  readonly settings?: { readonly layout?: { readonly where?: object | null } }
  readonly choices?: { readonly where?: string | string[] }
}

/** The stages and channels that formats 2 and 3 brought. */
const ADDED = [
  ['incidents', 'row-scores'],
  ['rollup', 'late', 'late-q', 'summaries', 'rollups', 'orders'],
]

/** Those that a run has no topics for until it is migrated. */
export function notStored({ format }: { readonly format: number }): string[] {
  return ADDED.slice(format - 1).flat()
}

/** Of the manifests that claim a run's number the first stands, until the same run's migration is stored. */
export function supersedes<T extends { id: string; format: number }>(later: T, earlier: T): boolean {
  return later.id === earlier.id && later.format > earlier.format
}

/** A fleet's earlier decisions were about clocks that today's shards do not have. */
export function hasRepeatableDecisions(manifest: { format: number; migratedAt?: number; settings: Settings }): boolean {
  return !manifest.settings.fleet || (manifest.format === CURRENT_FORMAT && manifest.migratedAt === undefined)
}

/** Gives it today's fields. Its `format` stays, to say what its topics hold. */
export function upgradeManifest(stored: unknown): unknown {
  const old = stored as OldManifest | null
  if (old?.choices === undefined || old.format === CURRENT_FORMAT) return stored
  const { choices, settings } = old
  const where = settings?.layout?.where
  const layout = { ...settings?.layout, revision: undefined, where: where && [where].flat() }
  return {
    ...{ format: 1, inputId: null, shards: null },
    ...old,
    settings: settings && { ...settings, rules: undefined, layout },
    choices: choices.where === undefined ? choices : { ...choices, where: [choices.where].flat() },
  }
}

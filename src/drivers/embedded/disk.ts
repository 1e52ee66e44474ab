// Kafka dies on a full disk, and needs some space to start again. So a home holds a file in reserve, which is given up
// when space runs out: jobs then stop, and there is still room for tsqr reset.
import { lstat, readdir, rm, statfs, writeFile } from 'node:fs/promises'
import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { TsqrError } from '../../support/errors'

const RESERVE_BYTES = 16 << 20
/** A disk counts as full with less than this free, besides the reserve. */
const LEAST_FREE_BYTES = 8 << 20
const BLOCK_BYTES = 512

export interface HomeUsage {
  readonly path: string
  readonly bytes: number
  readonly freeBytes: number
}

const reserveOf = (home: string): string => join(home, 'reserve')

/** Gives the reserve up if the disk is full, and otherwise restores it. Call it before Kafka starts or is used. */
export async function manageReserve(home: string): Promise<void> {
  const reserve = reserveOf(home)
  const remove = (): Promise<void> => rm(reserve, { force: true })
  if (await isFull(home)) return remove()
  // Random bytes, since a file system that compresses would store zeros in no space.
  if ((await bytesOn(reserve)) === 0) await writeFile(reserve, randomBytes(RESERVE_BYTES)).catch(remove)
}

export async function isFull(home: string): Promise<boolean> {
  return (await freeBytesAt(home)) + (await bytesOn(reserveOf(home))) < RESERVE_BYTES + LEAST_FREE_BYTES
}

export function fullDiskError(home: string): TsqrError {
  return new TsqrError(
    `The disk is full where the embedded Kafka keeps its data, in ${home}. Free some space, remove a job with ` +
      'tsqr reset --job NAME --yes, or set TSQR_HOME or --home to a folder on another disk.',
  )
}

/** The slash follows a home that is a link. */
export async function usageOf(home: string): Promise<HomeUsage> {
  return { path: home, bytes: await bytesOn(`${home}/`), freeBytes: await freeBytesAt(home) }
}

/** Infinity where the file system does not say. */
async function freeBytesAt(path: string): Promise<number> {
  const stats = await statfs(path).catch(() => null)
  return stats && stats.blocks > 0 ? stats.bavail * stats.bsize : Infinity
}

/** The space taken, which for Kafka's sparse indexes is far less than their length. What Kafka has just removed is empty. */
async function bytesOn(path: string): Promise<number> {
  const stats = await lstat(path).catch(() => null)
  if (!stats?.isDirectory()) return BLOCK_BYTES * (stats?.blocks ?? 0)
  const names = await readdir(path).catch(() => [])
  return (await Promise.all(names.map((name) => bytesOn(join(path, name))))).reduce((sum, size) => sum + size, 0)
}

import { type ConnectionOptions, type Options, parseOptions } from '../config/options'
import { type Services, openServices } from '../drivers/services'
import { findRun } from '../runs/catalogue'
import type { Run } from '../runs/run'
import { UsageError } from '../support/errors'
import { silentLogger } from '../support/logger'

export interface RunOptions extends ConnectionOptions {
  readonly job: string
  /** The default is the latest run that is no replay. */
  readonly run?: number
}

/** Gives what `read` makes of the run that the options name. The connection lasts as long as the reading. */
export async function* reading<T>(
  given: RunOptions,
  read: (run: Run, services: Services, options: Options) => AsyncIterable<T> | Promise<Iterable<T>>,
): AsyncGenerator<T, void> {
  const options = parseOptions(given)
  if (options.job === undefined) throw new UsageError('Name the job.')
  const services = await openServices(options, silentLogger)
  try {
    yield* await read(await findRun(services.log, options.job, options.run), services, options)
  } finally {
    await services.close()
  }
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = []
  for await (const item of items) all.push(item)
  return all
}

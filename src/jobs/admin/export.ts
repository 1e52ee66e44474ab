import { checkOutput } from '../../config/resolve'
import type { Services } from '../../drivers/services'
import type { Kernels } from '../../kernels/kernels'
import type { Run } from '../../runs/run'
import { writeIncidents } from '../../sinks/incidents'
import { OutFolder } from '../../sinks/out-folder'
import { checkKey } from '../../sinks/published'
import { writeDeadLetters, writeScores } from '../../sinks/row-files'
import type { WindowResult } from '../../sinks/window-result'
import { checkDelivery, deliverWindows } from '../../sinks/window-sink'
import { checkRegistry } from '../sources/topic-input'

export interface ExportOptions {
  readonly out: string | undefined
  readonly format: 'csv' | 'parquet' | 'npy'
  readonly verifyWith: Kernels | null
  /** The one device to export. */
  readonly key?: string
}

/** Goes through all that a run has published so far, and writes it to the folder if there is one. */
export async function* exportRun(
  services: Services,
  run: Run,
  { out, format, verifyWith, key }: ExportOptions,
): AsyncGenerator<WindowResult> {
  const { log } = services
  const verify = verifyWith !== null
  checkOutput({ verify, format, out }, run.manifest.choices)
  checkKey(run, key)
  checkDelivery(run, { verify, format, key })
  if (verify && !run.settings.fleet) checkRegistry(run.manifest, services)
  const folder = out === undefined ? null : await OutFolder.create(out, run.settings, format)
  try {
    yield* deliverWindows(services, run, { folder, verifyWith, key, sorted: true })
  } finally {
    await folder?.close()
  }
  if (out === undefined) return
  await writeScores(out, log, run, { key, format })
  await writeDeadLetters(out, log, run, { key })
  await writeIncidents(out, log, run, { key })
}

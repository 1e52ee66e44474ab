import { checkOutput } from '../../config/resolve'
import type { Services } from '../../drivers/services'
import type { Kernels } from '../../kernels/kernels'
import type { Run } from '../../runs/run'
import { writeIncidents } from '../../sinks/incidents'
import { OutFolder } from '../../sinks/out-folder'
import { checkKey, checkSpan } from '../../sinks/published'
import { writeDeadLetters, writeScores } from '../../sinks/row-files'
import type { WindowResult } from '../../sinks/window-result'
import { checkDelivery, deliverWindows } from '../../sinks/window-sink'
import type { Span } from '../../support/span'
import { checkRegistry } from '../sources/topic-survey'

export interface ExportOptions {
  readonly out: string | undefined
  readonly format: 'csv' | 'parquet' | 'npy'
  readonly verifyWith: Kernels | null
  /** The one device to export. */
  readonly key?: string
  /** Only the windows that start in it, and their rows. */
  readonly span?: Span
}

/** Goes through all that a run has published so far, and writes it to the folder if there is one. */
export async function* exportRun(
  services: Services,
  run: Run,
  { out, format, verifyWith, key, span = {} }: ExportOptions,
): AsyncGenerator<WindowResult> {
  const { log } = services
  const verify = verifyWith !== null
  checkOutput({ verify, format, out }, run.manifest.choices)
  checkKey(run, key)
  checkSpan(run, span)
  checkDelivery(run, { verify, format, key })
  if (verify && !run.settings.fleet) checkRegistry(run.manifest, services)
  const folder = out === undefined ? null : await OutFolder.create(out, run.settings, format)
  try {
    yield* deliverWindows(services, run, { folder, verifyWith, key, span, sorted: true })
  } finally {
    await folder?.close()
  }
  if (out === undefined) return
  const stepMs = run.settings.hopMs ?? run.settings.windowMs ?? 1
  const nextStart = (timeMs?: number): number | undefined => timeMs && Math.ceil(timeMs / stepMs) * stepMs
  const covered = { from: nextStart(span.from), to: nextStart(span.to) }
  await writeScores(out, log, run, { key, format, span: covered })
  await writeDeadLetters(out, log, run, { key, span: covered })
  await writeIncidents(out, log, run, { key, span: covered })
}

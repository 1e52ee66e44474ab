import type { Kernels } from '../../kernels/kernels'
import { checkOutput } from '../job/resolve'
import type { Services } from '../job/services'
import { checkRegistry } from '../job/topic-input'
import { Delivery } from '../output/delivery'
import { OutFolder } from '../output/out-folder'
import { resultsOf } from '../output/published'
import { writeDeadLetters, writeScores } from '../output/row-files'
import type { WindowResult } from '../output/window-result'
import type { Run } from '../run'

export interface ExportOptions {
  readonly out: string | undefined
  readonly format: 'csv' | 'npy'
  readonly verifyWith: Kernels | null
}

/** Goes through all that a run has published so far, and writes it to the folder if there is one. */
export async function* exportRun(
  services: Services,
  run: Run,
  { out, format, verifyWith }: ExportOptions,
): AsyncGenerator<WindowResult> {
  const { log } = services
  const { settings } = run
  checkOutput({ verify: verifyWith !== null, format, out }, run.manifest.choices)
  if (verifyWith) checkRegistry(run.manifest, services)
  const folder = out === undefined ? null : await OutFolder.create(out, settings, format)
  try {
    const delivery = new Delivery(services, run, { folder, verifyWith })
    for await (const result of resultsOf(log, run)) yield await delivery.deliver(result)
  } finally {
    await folder?.close()
  }
  if (out === undefined) return
  if (settings.baseline !== null) await writeScores(out, log, run)
  await writeDeadLetters(out, log, run)
}

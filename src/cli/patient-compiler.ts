import { setFlagsFromString } from 'node:v8'

/** How much bytecode a function runs before V8 considers optimizing it. Only the V8 of Node 20 has this flag. */
const [USUAL_BUDGET, PATIENT_BUDGET] = [67_584, 600_000]

/**
 * For a run of one window. Its stages run only once for each block, and compiling them would be a sixth of its work.
 * The flag holds for the whole process, so the library leaves it alone. It is put back because V8 refuses cached code
 * that was made under other flags.
 */
export function withPatientCompiler<T>(work: () => Promise<T>): Promise<T> {
  if (!process.versions.v8.startsWith('11.3.')) return work()
  setFlagsFromString(`--interrupt-budget=${PATIENT_BUDGET}`)
  return work().finally(() => setFlagsFromString(`--interrupt-budget=${USUAL_BUDGET}`))
}

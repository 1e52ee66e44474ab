import { refuse } from '../../../support/errors'
import { excerpt, excerpts } from '../../../support/text'
import { folded } from '../../fields/columns'

const NAMES_SHOWN = 20

/** The place of the sheet or file that `--table` names, or of the only one. A file's folder may be left out. */
export function chooseTable(
  names: readonly string[],
  wanted: string | undefined,
  holder: string,
  noun: string,
): number {
  refuse(names.length === 0, `${holder} has no ${noun} with data.`)
  if (wanted === undefined) {
    refuse(
      names.length > 1,
      `${holder} has several ${noun}s: ${excerpts(names, NAMES_SHOWN)}. Choose one with --table NAME.`,
    )
    return 0
  }
  if (names.includes(wanted)) return names.indexOf(wanted)
  const alike = names.filter((name) => `/${folded(name)}`.endsWith(`/${folded(wanted)}`))
  refuse(
    alike.length !== 1,
    `--table: ${excerpt(wanted)} must be one of the ${noun}s with data in ${holder}: ${excerpts(names, NAMES_SHOWN)}.`,
  )
  return names.indexOf(alike[0])
}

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
  const listed = excerpts(names, NAMES_SHOWN)
  refuse(names.length === 0, `${holder} has no ${noun} with data.`)
  refuse(
    wanted === undefined && names.length > 1,
    `${holder} has several ${noun}s: ${listed}. Choose one with --table NAME.`,
  )
  if (wanted === undefined || names.includes(wanted)) return names.indexOf(wanted ?? names[0])
  const alike = names.filter((name) => `/${folded(name)}`.endsWith(`/${folded(wanted)}`))
  refuse(
    alike.length !== 1,
    `--table: ${excerpt(wanted)} must be one of the ${noun}s with data in ${holder}: ${listed}.`,
  )
  return names.indexOf(alike[0])
}

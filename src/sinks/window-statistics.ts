import type { WindowAnalysis } from '../serde/records/analysis'

type Statistic = (analysis: WindowAnalysis, rows: number) => number | null

/**
 * The numbers of the JSON line that follow from a window's published analysis. They are worked out as a result is read,
 * so a new entry needs no new record version, and stored runs gain it too.
 */
const STATISTICS = {
  rank: ({ rank }) => rank,
  condition: ({ condition }) => condition,
} satisfies Record<string, Statistic>
const ENTRIES = Object.entries<Statistic>(STATISTICS)

/** Each is null for a window that failed. */
export type WindowStatistics = Record<keyof typeof STATISTICS, number | null>

export function statisticsOf({ analysis, rows }: { analysis: WindowAnalysis | null; rows: number }): WindowStatistics {
  const statistics: Record<string, number | null> = {}
  for (const [name, of] of ENTRIES) statistics[name] = analysis && of(analysis, rows)
  return statistics as WindowStatistics
}

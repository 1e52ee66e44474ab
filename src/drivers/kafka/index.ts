import type { Log } from '../../log/log'
import type { Logger } from '../../support/logger'
import { type KafkaOptions, reachCluster } from './bootstrap'
import { fetcher } from './fetcher'
import { groupCalls } from './groups'
import { offsetCalls } from './offsets'
import { topicCalls } from './topics'
import { appender, fencer } from './writer'

/** Room in a batch for its header, and for a record's key and framing. */
const BATCH_FRAMING_BYTES = 10_000

export async function connectKafka(options: KafkaOptions, logger: Logger): Promise<Log> {
  const cluster = await reachCluster(options, logger)
  const offsets = offsetCalls(cluster)
  return {
    ...offsets,
    ...topicCalls(cluster, logger, options.replication),
    ...groupCalls(cluster, logger),
    fetch: fetcher(cluster, offsets.offsetOf),
    append: appender(cluster),
    fence: fencer(cluster),
    maxValueBytes: () => Math.max(cluster.maxBatchBytes - BATCH_FRAMING_BYTES, cluster.maxBatchBytes >> 1),
    isDistant: () => cluster.isDistant,
  }
}

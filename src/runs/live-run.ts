import type { Log } from '../log/log'
import { sleep, systemClock } from '../support/clock'
import { refuse } from '../support/errors'
import type { Run } from './run'

/** Long enough for the members of a process that was killed to time out. */
const DEPARTURE_WAIT_MS = 12_000

export async function liveMembers(run: Run, log: Log): Promise<string[]> {
  const members = await Promise.all(run.stages.map(({ name }) => log.groupMembers(run.group(name))))
  return [...new Set(members.flat())]
}

export async function refuseIfLive(run: Run, log: Log, remedy: string): Promise<void> {
  for (const deadline = systemClock.nowMs() + DEPARTURE_WAIT_MS; ;) {
    const members = await liveMembers(run, log)
    if (members.length === 0) return
    refuse(
      systemClock.nowMs() > deadline,
      `Run ${run.manifest.run} of the job ${run.manifest.job} is live, in ${members.join(', ')}. ${remedy}`,
    )
    await sleep(systemClock, 250)
  }
}

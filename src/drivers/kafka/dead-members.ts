import { hostname } from 'node:os'
import type { Coordinator } from './cluster'
import { describeGroups, leaveGroup } from './protocol/requests'

export const processName = (): Buffer => Buffer.from(`${hostname()}/${process.pid}`)

/**
 * Removes the members that were processes of this host and have gone, so that a restart need not wait out their sessions.
 * A mistake, as between containers with one host name, costs only a rebalance: the member joins again.
 */
export async function removeDeadMembers(coordinator: Coordinator, group: string): Promise<void> {
  const [found] = (await coordinator.send(describeGroups({ groups: [group] }))).groups
  const members = found.members.filter(({ subscription }) => {
    const [host, pid] = subscription?.share?.userData.toString().split('/') ?? []
    return host === hostname() && hasEnded(Number(pid))
  })
  if (members.length > 0) await coordinator.send(leaveGroup({ group, members }))
}

function hasEnded(pid: number): boolean {
  try {
    return !process.kill(pid, 0)
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH'
  }
}

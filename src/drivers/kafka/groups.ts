import { randomUUID } from 'node:crypto'
import type { Log } from '../../log/log'
import type { Logger } from '../../support/logger'
import { type Cluster, Coordinator } from './cluster'
import { type Members, newMember } from './membership'
import { Code, RetriableError, retrying } from './protocol/faults'
import { deleteGroups, describeGroups } from './protocol/requests'

/** Just over the least that brokers allow by default, which is 6 s. */
const SESSION_TIMEOUT_MS = 7000

type GroupCall = 'join' | 'groupMembers' | 'deleteGroups' | 'close'

/** Closing leaves every group, and then closes the cluster. */
export function groupCalls(cluster: Cluster, logger: Logger): Pick<Log, GroupCall> {
  const members: Members = { all: new Set(), sessionMs: SESSION_TIMEOUT_MS }

  async function deleteGroup(group: string): Promise<void> {
    const coordinator = new Coordinator(cluster, 'group', group)
    const [{ errorCode }] = (await coordinator.send(deleteGroups({ groups: [group] }))).groups
    // Dead members are given the time to expire.
    if (errorCode === Code.NON_EMPTY_GROUP)
      throw new RetriableError(`Group ${group} still has members. Stop them first.`, 1.5 * members.sessionMs)
    if (errorCode !== Code.GROUP_ID_NOT_FOUND) coordinator.check(errorCode, `delete group ${group}`)
  }

  return {
    /** Resolves once the coordinator is found. The first share comes later, even if it is empty. */
    async join(options) {
      // A lane of its own, because a join waits for the whole group.
      const coordinator = new Coordinator(cluster, 'group', options.group, `group-${randomUUID()}`)
      await retrying(() => coordinator.locate())
      return newMember(options, coordinator, members, logger)
    },

    groupMembers: (group) =>
      retrying(async () => {
        const coordinator = new Coordinator(cluster, 'group', group)
        const [found] = (await coordinator.send(describeGroups({ groups: [group] }))).groups
        if (found.errorCode !== Code.GROUP_ID_NOT_FOUND) coordinator.check(found.errorCode, `describe group ${group}`)
        return found.members.map(({ clientId, host }) => `${clientId} at ${host.replace(/^\//, '')}`)
      }),

    async deleteGroups(groups) {
      await Promise.all(groups.map((group) => retrying(() => deleteGroup(group))))
    },

    async close() {
      await Promise.all(Array.from(members.all, (member) => member.leave()))
      cluster.close()
    },
  }
}

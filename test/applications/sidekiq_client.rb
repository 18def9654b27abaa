# What users and the web interface do with Sidekiq, against one worker process.
require_relative "sidekiq_app"
require "sidekiq/api"

PATIENCE_SECONDS = 90

def expect(expected, actual)
  raise "expected #{expected.inspect}, got #{actual.inspect}" unless expected == actual
end

def wait_for(what)
  deadline = Time.now + PATIENCE_SECONDS
  until (found = yield)
    raise "gave up waiting for #{what}" if Time.now > deadline
    sleep 0.05
  end
  found
end

def runs
  Sidekiq.redis { |redis| redis.hgetall("sidekiq:runs") }.transform_values(&:to_i)
end

names = (1..50).map { |number| "job#{number}" }
Record.perform_async(names[0])
Record.set(queue: "critical").perform_async(names[1])
Sidekiq::Client.push_bulk("class" => Record, "args" => names.drop(2).map { |name| [name] })
wait_for("the jobs") { runs.size == names.size }

start = Time.now.to_f
Clock.perform_in(1)
unwanted = Record.perform_in(3600, "unwanted")
clock = wait_for("the scheduled job") { Sidekiq.redis { |redis| redis.get("sidekiq:clock") } }
expect true, clock.to_f >= start + 1
expect true, Sidekiq::ScheduledSet.new.find_job(unwanted).delete

retried = Flaky.perform_async("retried")
dead = Flaky.set(retry: 0).perform_async("dead")
[[Sidekiq::RetrySet.new, retried], [Sidekiq::DeadSet.new, dead]].each do |set, id|
  entry = wait_for("a job in #{set.name}") { set.find_job(id) }
  expect "not yet", entry["error_message"]
  entry.retry
end
wait_for("the retries") { runs.values_at("retried", "dead") == [2, 2] }

3.times { Record.set(queue: "unserved").perform_async("unserved") }
expect({"unserved" => 3, "critical" => 0, "default" => 0}, Sidekiq::Stats.new.queues)
Sidekiq::Queue.new("unserved").clear

process = wait_for("the worker's heartbeat") { Sidekiq::ProcessSet.new.first }
expect %w[critical default], process["queues"]
# The worker finds the signal in a list at its next heartbeat, and saves its counts as it leaves.
process.stop!
wait_for("the worker to leave") { Sidekiq::ProcessSet.new.size == 0 }
wait_for("the counts") { Sidekiq::Stats.new.processed == names.size + 5 }
stats = Sidekiq::Stats.new
expect [2, 0, 0, 0, 0], %i[failed enqueued scheduled_size retry_size dead_size].map { stats.send(_1) }
expect names.to_h { [_1, 1] }.merge("retried" => 2, "dead" => 2), runs

# Jobs for Sidekiq, which finds its server in REDIS_URL.
require "sidekiq"

Redis.silence_deprecations = true
# Otherwise it first looks for scheduled jobs after 10 to 15 s.
Sidekiq.options[:poll_interval_average] = 0.2

class Record
  include Sidekiq::Job

  def perform(name)
    Sidekiq.redis { |redis| redis.hincrby("sidekiq:runs", name, 1) }
  end
end

class Clock
  include Sidekiq::Job

  def perform
    Sidekiq.redis { |redis| redis.set("sidekiq:clock", Time.now.to_f) }
  end
end

class Flaky
  include Sidekiq::Job
  sidekiq_retry_in { 3600 }

  def perform(name)
    raise "not yet" if Record.new.perform(name) == 1
  end
end

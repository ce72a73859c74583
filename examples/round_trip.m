% Score a MATLAB or Octave algorithm against the proved optima:
%
%   irsbench export --suite quick --out suite.mat
%   octave round_trip.m                  (or run this file in MATLAB)
%   irsbench score phases.mat --suite quick --out results/mine

suite = load('suite.mat');
phases = cell(size(suite.G));
for k = 1:numel(suite.G)                 % each point of the suite has its own M and Nt
    [M, Nt, n] = size(suite.G{k});
    phases{k} = zeros(M, n);
    for s = 1:n
        G = suite.G{k}(:, :, s);         % M x Nt
        h_r = suite.h_r{k}(:, s);        % M x 1
        h = suite.h{k}(:, s);            % Nt x 1

        % Your algorithm: maximise norm(h_r' * diag(exp(1j * theta)) * G + h')^2.
        theta = zeros(M, 1);
        for iteration = 1:20
            beam = (h_r' * diag(exp(1j * theta)) * G + h')';
            theta = angle(h' * beam) - angle(conj(h_r) .* (G * beam));
        end

        phases{k}(:, s) = theta;
    end
end
save('-v7', 'phases.mat', 'phases');
